//! Copying a log into a new file. redb keeps a dropped entry's bytes in its free pages until it reuses them.

use std::path::Path;

use dblsh_common::record::sync_folder;
use dblsh_common::{Error, Result};
use redb::{Database, ReadableDatabase, ReadableTable};

use super::{CACHE_BYTES, Disk, ENTRIES, Fault, MARKS_TABLE, store};

impl Disk {
    /// Reads and writes wait meanwhile. A crash leaves either file, and both have the same entries.
    pub(in crate::log) fn rewrite(&self) -> Result<()> {
        let mut database = self.database.write();
        let old = database.as_ref().ok_or_else(|| Error::unavailable("the log is closed"))?;
        let folder = self.path.parent().unwrap_or(Path::new("."));
        let draft =
            tempfile::NamedTempFile::new_in(folder).map_err(|cause| Error::io(folder, cause))?;
        let draft = draft.into_temp_path();
        let new = self.explain(self.copy(old, &draft))?;
        draft.persist(&self.path).map_err(|cause| Error::io(&self.path, cause.error))?;
        // Until the new name is durable, no write may be acknowledged. If this fails, the log stays closed.
        *database = None;
        sync_folder(folder)?;
        *database = Some(new);
        sync_folder(&self.commands)
    }

    fn copy(&self, old: &Database, path: &Path) -> Result<Database, Fault> {
        let new = Database::builder().set_cache_size(CACHE_BYTES).create(path).map_err(store)?;
        let (from, to) = (old.begin_read().map_err(store)?, new.begin_write().map_err(store)?);
        {
            let entries = from.open_table(ENTRIES).map_err(store)?;
            self.keep_commands_of(&entries)?;
            let mut copies = to.open_table(ENTRIES).map_err(store)?;
            for row in entries.iter().map_err(store)? {
                let (index, record) = row.map_err(store)?;
                copies.insert(index.value(), record.value()).map_err(store)?;
            }
            let mut copies = to.open_table(MARKS_TABLE).map_err(store)?;
            if let Some(marks) =
                from.open_table(MARKS_TABLE).map_err(store)?.get(()).map_err(store)?
            {
                copies.insert((), marks.value()).map_err(store)?;
            }
        }
        to.commit().map_err(store)?;
        Ok(new)
    }
}
