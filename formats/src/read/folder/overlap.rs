//! Tells whether an output would take the place of an input.

use std::path::Path;

use dblsh_store::Address;

use super::location::Location;
use super::{Listing, canonical};
use crate::ending::Ending;
use crate::read::input::is_standard_input;
use crate::read::{VectorReader, holds_results};

/// Whether writing `output` would replace `input`, or one of the parts of that folder, prefix or
/// glob. Earlier results in a folder are no part.
pub fn is_part_of_input(output: &Path, input: &Path) -> bool {
    let is_remote = Address::is_meant_by(output);
    if is_standard_input(input)
        || is_remote != Address::is_meant_by(input)
        || !(is_remote || output.exists())
    {
        return false;
    }
    let target = canonical(output);
    if target == canonical(input) {
        return true;
    }
    // An input that cannot be listed fails the job before anything is written.
    let Ok(Location::Folder(folder)) = Location::of(input) else { return false };
    let Ok(Listing { files, .. }) = Listing::of(&folder, &[]) else { return false };
    let (same, others): (Vec<_>, Vec<_>) =
        files.iter().map(|(path, _)| path).partition(|path| canonical(path) == target);
    let Some(part) = same.first().filter(|part| !holds_results(part)) else { return false };
    // A part may need flags to be read, and is then known by the others of its kind.
    let ending = Ending::of_input(part);
    others.iter().any(|other| Ending::of_input(other).is(ending.format()))
        || VectorReader::open(part).is_ok_and(|reader| reader.dim().is_some())
}
