from stages.report.markdown import escape


def test_a_users_words_stay_plain_text_on_the_page():
    assert escape("<b>a|b</b>\n[x](y)") == r"\<b\>a\|b\</b\> \[x\](y)"
