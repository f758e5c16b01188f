//! Recognises the `vecs` and `bin` formats, which have no signature, by their lengths and their
//! first values. That is a guess, so it only explains an error or gives a note.

use std::path::Path;

use dblsh_common::limits;

use super::input::{Input, is_regular_file};
use super::{magic, word2vec};
use crate::ending::Ending;

/// Holds the lengths of the first three rows of any `vecs` file.
const START_BYTES: usize = 2 * (4 + 4 * limits::MAX_DIM) + 4;

/// The bytes of a value, and the endings that have such values.
const VECS: &[(u64, &[&str])] = &[(4, &["fvecs", "ivecs"]), (1, &["bvecs"])];
const BIN: &[(u64, &[&str])] =
    &[(4, &["fbin", "ibin"]), (2, &["f16bin"]), (1, &["u8bin", "i8bin"])];

/// What the file looks like, unless that is nothing known or what its `ending` says.
pub(super) fn other_than(ending: &Ending, path: &Path) -> Option<String> {
    if !is_regular_file(path) {
        return None;
    }
    let (mut input, _) = Input::open(path, None, ending.is_compressed()).ok()?;
    let (length, mut bytes) = (input.remaining(), Vec::new());
    input.read_up_to(START_BYTES, &mut bytes).ok()?;
    if word2vec::has_magic(&bytes) {
        return magic::other_than(ending, &bytes);
    }
    let length = length.or((bytes.len() < START_BYTES).then_some(bytes.len() as u64));
    let lengths = Lengths { bytes, length };

    let vecs = VECS.iter().filter(|(size, _)| lengths.fits_vecs(*size));
    let bin = BIN.iter().filter(|(size, _)| lengths.fits_bin(*size));
    let fitting: Vec<&str> = bin.chain(vecs).flat_map(|(_, endings)| *endings).copied().collect();
    let stated = ending.format().trim_start_matches('.');
    // The reader of a `bin` format says itself which of them the length fits.
    let is_bin = |name: &str| BIN.iter().any(|(_, endings)| endings.contains(&name));
    let first = *fitting.first()?;
    if fitting.contains(&stated) || (is_bin(stated) && is_bin(first)) {
        return None;
    }
    Some(match first {
        "u8bin" => "a .u8bin or .i8bin file, which --format u8bin or --format i8bin reads".into(),
        _ => format!("a .{first} file, which --format {first} reads"),
    })
}

/// A note if the first values of a file, whose length fits, seem to be of the other 32-bit type.
pub(super) fn doubt(ending: &Ending, head: &[u8]) -> Option<String> {
    let mut words = head.as_chunks().0.iter().map(|&packed| i32::from_le_bytes(packed));
    let width = words.nth(usize::from(ending.is(".fbin")))?;
    let values: Vec<i32> = words.take(width as usize).filter(|&word| word != 0).collect();
    let (is_other, other): (fn(&i32) -> bool, _) = match ending.format() {
        // As floats, these are subnormal or NaN.
        ".fvecs" | ".fbin" => (|word| word.unsigned_abs() < 1 << 23, "integers, not floats"),
        ".ivecs" => (
            |&word| (1e-6..1e6).contains(&f32::from_bits(word as u32).abs()),
            "floats, not integers",
        ),
        _ => return None,
    };
    (values.len() > 1 && values.iter().all(is_other))
        .then(|| format!("its values look like {other}; check its ending, or see --format"))
}

/// The start of a file, read for the lengths that it states.
struct Lengths {
    bytes: Vec<u8>,
    /// That of the whole file, unless it is large and compressed.
    length: Option<u64>,
}

impl Lengths {
    fn word(&self, offset: u64) -> Option<u64> {
        let bytes = self.bytes.get(usize::try_from(offset).ok()?..)?.first_chunk()?;
        Some(u32::from_le_bytes(*bytes).into())
    }

    fn width(&self, offset: u64) -> Option<u64> {
        self.word(offset).filter(|width| (1..=limits::MAX_DIM as u64).contains(width))
    }

    fn fits_vecs(&self, size: u64) -> bool {
        self.width(0).is_some_and(|width| {
            let stride = 4 + width * size;
            self.length.is_none_or(|length| length.is_multiple_of(stride))
                && (1..=2).all(|row| self.word(row * stride).is_none_or(|next| next == width))
        })
    }

    fn fits_bin(&self, size: u64) -> bool {
        let shape = self.word(0).filter(|&rows| rows > 0).zip(self.width(4));
        shape.is_some_and(|(rows, width)| self.length == Some(8 + rows * width * size))
    }
}
