"""Reading the examples in the docs."""

import re
import textwrap


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    return [textwrap.dedent(block) for block in found]
