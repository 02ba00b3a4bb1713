from streamrisk.inputs.config.lines import key_lines

DOCUMENT = '''\
note = """
[not] = "a table" # nor a comment
""" # x = [
"a.b" . 'c' = 1979-05-27 07:32:00
list = [ # ]
  "#", { inner = [1,
     2] },
]
[[limit]]
max = 1
[[ limit ]]
[limit.more]
max = '"'
'''


def test_lines_are_found_past_strings_comments_and_nesting():
    lines = key_lines(DOCUMENT)
    assert ("not",) not in lines
    assert lines["a.b", "c"] == 4
    assert lines["list", 0] == 6
    assert lines["list", 1, "inner", 1] == 7
    assert lines["limit", 0, "max"] == 10
    assert lines["limit", 1] == 11
    assert lines["limit", 1, "more", "max"] == 13
