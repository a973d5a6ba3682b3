from stages.report.markdown import plain


def test_a_users_words_stay_plain_text_on_the_page():
    assert plain("<b>a|b</b>\n[x](y)") == r"\<b\>a\|b\</b\> \[x\](y)"
