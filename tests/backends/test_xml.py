import pytest

from smtpbridge.backends import xml


@pytest.mark.parametrize("use", ["<a>&e;</a>", '<a b="&e;"/>'])
def test_a_document_that_declares_entities_is_refused(tmp_path, use):
    (tmp_path / "private").write_text("private")
    for definition in ('"expanded"', f'SYSTEM "{(tmp_path / "private").as_uri()}"'):
        document = f"<!DOCTYPE a [<!ENTITY e {definition}>]>{use}"
        with pytest.raises(ValueError, match="XML"):
            xml.parse_loosely(document.encode(), document)


def test_an_external_dtd_is_not_read(tmp_path):
    (tmp_path / "a.dtd").write_text('<!ENTITY e "expanded"><!ATTLIST a b CDATA "default">')
    root = xml.parse(f'<!DOCTYPE a SYSTEM "{(tmp_path / "a.dtd").as_uri()}"><a><c>&e;</c></a>')
    assert (xml.children(root), xml.attributes(root, "a")) == ({"c": ""}, [{}])


def test_a_mislabelled_charset_is_read_as_the_text_says():
    document = '<?xml version="1.0" encoding="utf-8"?><a>é</a>'
    assert xml.parse_loosely(document.encode("latin-1"), document).text == "é"
