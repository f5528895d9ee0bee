"""Reading the manual's pages."""

import re


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return "".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))
