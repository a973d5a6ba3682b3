"""Reading the examples in the docs."""

import re
import textwrap


def blocks(page, language):
    return [
        textwrap.dedent(block)
        for block in re.findall(
            rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL
        )
    ]
