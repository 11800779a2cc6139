//! Reads text files as people save them, and cuts others' text down for showing.

use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

const MAX_FILE_BYTES: u64 = 64 << 20;

/// Reads a file of at most 64 MiB with [`decode`]. Blocks.
pub(crate) fn read(path: &Path) -> io::Result<String> {
    decode(&read_bytes(path)?).map_err(io::Error::other)
}

pub(super) fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("the file is larger than 64 MiB"));
    }
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16, drops a byte-order mark and turns every line ending into `\n`.
/// A legacy code page cannot be told from another, so it is refused with the line's number.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, String> {
    let (encoding, mark) = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            return Err("the file is UTF-32; save it as UTF-8".into());
        }
        [1..=0x7F, 0, ..] => (UTF_16LE, 0),
        [0, 1..=0x7F, ..] => (UTF_16BE, 0),
        _ => Encoding::for_bom(bytes).unwrap_or((UTF_8, 0)),
    };
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n");
    if malformed {
        let line = text.split('\u{FFFD}').next().unwrap_or("").split('\n').count();
        return Err(format!("line {line} is not {} text; save the file as UTF-8", encoding.name()));
    }
    Ok(text)
}

/// Without control characters, or the marks of direction that would let a name turn the text beside it around.
pub(crate) fn displayable(text: &str, max_chars: usize) -> String {
    let shows = |c: &char| !c.is_control() && !matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    text.chars().filter(shows).take(max_chars).collect()
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn marks_encodings_and_line_endings_give_the_same_text() {
        let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        for bytes in [
            "\u{FEFF}a = 'ä'\r\n".as_bytes().to_vec(),
            "a = 'ä'\r".as_bytes().to_vec(),
            utf16("\u{FEFF}a = 'ä'\r\n"),
            utf16("a = 'ä'\n"),
        ] {
            assert_eq!(decode(&bytes).as_deref(), Ok("a = 'ä'\n"));
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        assert_eq!(
            decode(b"a\r\nb = '\xE4'").unwrap_err(),
            "line 2 is not UTF-8 text; save the file as UTF-8"
        );
    }
}
