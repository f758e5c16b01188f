//! `dblsh copy`: the image has no shell and no `tar`, without which `kubectl cp` does not work.

use std::fs::{File, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use dblsh_common::{Error, record};

use crate::failure::{Failure, Outcome};
use crate::output::note;

#[derive(clap::Args)]
pub(crate) struct CopyFile {
    /// A file, or - for standard input
    from: PathBuf,
    /// A file, whose folders are created, or - for standard output
    to: PathBuf,
}

impl CopyFile {
    pub(crate) fn run(self) -> Outcome {
        let (Self { from, to }, standard) = (&self, Path::new("-"));
        let mut source: Box<dyn Read> = match from == standard {
            true => Box::new(io::stdin()),
            false => Box::new(File::open(from).map_err(|cause| Error::io(from, cause))?),
        };
        let failed = |cause: io::Error| match cause.kind() {
            io::ErrorKind::BrokenPipe => Failure::OutputClosed,
            _ => Error::internal(format!(
                "cannot copy {} to {}: {cause}",
                from.display(),
                to.display()
            ))
            .into(),
        };
        if to == standard {
            let mut output = io::stdout().lock();
            let copied = io::copy(&mut source, &mut output);
            return copied.and_then(|_| io::Write::flush(&mut output)).map_err(failed);
        }
        let folder = to.parent().filter(|it| *it != Path::new("")).unwrap_or(Path::new("."));
        record::create_folder(folder)?;
        // Under a hidden name until it is whole, so that no import takes a part of it.
        let mut builder = tempfile::Builder::new();
        let mut file = builder
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder)
            .map_err(failed)?;
        let bytes = io::copy(&mut source, &mut file).map_err(failed)?;
        file.as_file().sync_all().map_err(failed)?;
        file.persist(to).map_err(|it| failed(it.error))?;
        note(format_args!("copied {bytes} bytes to {}", to.display()));
        Ok(())
    }
}
