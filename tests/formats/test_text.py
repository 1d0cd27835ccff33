"""Short tables, whose encoding is hard to tell, are decoded correctly."""

import codecs

import pytest

from flexagg import InputError
from flexagg.formats.text import decode

TABLES = [
    "site,limit_kw\nAllé é,25\n",
    "site;limit_kw\r\nK€ge;5\n",
    "site,limit_kw\nø,5",
    "limit_kw,site\n5,Blå",
    "Datum;Dänemark 1 [€/MWh];Österreich [€/MWh]\n01.01.2024;1,5;2,5\n",
    "site,limit_kw\n" + "A,5\n" * 60_000 + "Ærø,4\n",
]


@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["no mark", "byte order mark"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode(encoding, mark):
    for text in TABLES:
        assert decode((mark + text).encode(encoding), "f") == text


def test_windows_1252_is_read_with_a_note(caplog):
    caplog.set_level("INFO")
    for text in TABLES:
        assert decode(text.encode("cp1252"), "f") == text
    assert caplog.text.count("is read as Windows-1252") == len(TABLES)


def test_stray_marks_and_unknown_bytes_do_not_stop_a_table():
    assert decode(codecs.BOM_UTF8 + b"site,kw\nK\xf8ge,5\n\x1a", "f") == "site,kw\nKøge,5\n"
    assert decode("site,kw\nMünchen,5\n".encode("cp850"), "f") == "site,kw\nM\ufffdnchen,5\n"


@pytest.mark.parametrize("content", [bytes(range(256)), b"site,kw\n" + b"A,5\n" * 99 + b"\0"])
def test_binary_data_is_refused(content):
    with pytest.raises(InputError, match="is not text"):
        decode(content, "f")
