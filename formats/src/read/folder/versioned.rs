//! Refuses the folders of table formats that keep versions. Their data files still hold the rows
//! that were deleted or replaced, and only their logs tell which those are.

use std::path::Path;

use dblsh_common::{Error, Result};
use dblsh_store::Address;

use super::tree::{Tree, canonical};

/// Refuses a folder that is such a table, or a partition that says so.
pub(super) fn check(tree: &Tree, folder: &Path) -> Result<()> {
    table_at(tree, folder)?.map_or(Ok(()), |table| Err(refusal(table, folder)))
}

/// Refuses a folder that holds some of the data files of such a table.
pub(super) fn check_parents(tree: &Tree, folder: &Path) -> Result<()> {
    table_around(tree, folder)?.map_or(Ok(()), |table| Err(refusal(table, folder)))
}

/// A single file is read, since the user may know that it is current.
pub(super) fn note_on_file(tree: &Tree, file: &Path) -> Result<Option<String>> {
    let file = canonical(file);
    let folder = file.parent().filter(|_| file.extension() == Some("parquet".as_ref()));
    let table = folder.map_or(Ok(None), |folder| table_around(tree, folder))?;
    Ok(table
        .map(|it| format!("it lies in {it} table, and may hold rows that the table has deleted")))
}

fn refusal(table: &str, folder: &Path) -> Error {
    let cause = format!("{table} table keeps deleted rows in its files; export it as Parquet");
    Error::invalid(cause).context(folder.display())
}

/// Goes up through the folders that a table's writer makes, and no further: any other folder within
/// a table is the user's own.
fn table_around(tree: &Tree, folder: &Path) -> Result<Option<&'static str>> {
    let is_in_reach = |folder: &&Path| matches!(tree, Tree::Local) || Address::is_meant_by(folder);
    for folder in canonical(folder).ancestors().take_while(is_in_reach) {
        if let table @ Some(_) = table_at(tree, folder)? {
            return Ok(table);
        }
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        // Some writers spread their files over folders with short random names.
        let is_hash = name.len() <= 2 || name.bytes().all(|byte| byte.is_ascii_hexdigit());
        if !(name.contains('=') || name == "data" || name.starts_with("bucket-") || is_hash) {
            break;
        }
    }
    Ok(None)
}

/// The kind of table, with its article.
fn table_at(tree: &Tree, folder: &Path) -> Result<Option<&'static str>> {
    let has = |name: &str| tree.has(folder, name);
    let holds = |subfolder: &str, is_sign: fn(&str) -> bool| -> Result<bool> {
        Ok(has(subfolder)? && tree.names(&folder.join(subfolder))?.iter().any(|it| is_sign(it)))
    };
    Ok(if has("_delta_log")? {
        Some("a Delta")
    } else if holds("metadata", is_iceberg_metadata)? {
        Some("an Iceberg")
    } else if has(".hoodie")?
        || has(".hoodie_partition_metadata")?
        || has(".hoodie_partition_metadata.parquet")?
    {
        Some("a Hudi")
    } else if has("manifest")? && holds("snapshot", |name| name.starts_with("snapshot-"))? {
        Some("a Paimon")
    } else if holds("_versions", |name| name.ends_with(".manifest"))? {
        Some("a Lance")
    } else {
        None
    })
}

/// `v2.metadata.json` or `00002-<uuid>.metadata.json`, either of which may be compressed.
fn is_iceberg_metadata(name: &str) -> bool {
    let version = name.strip_prefix('v').unwrap_or(name);
    name == "version-hint.text"
        || (version.starts_with(|sign: char| sign.is_ascii_digit())
            && name.trim_end_matches(".gz").ends_with(".metadata.json"))
}
