//! A server's disk, which can be slow, full or failing, and can lose power.
//!
//! The server runs unchanged, with the library of this folder's C files preloaded.

mod power;
mod tests;

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use rand_chacha::ChaCha8Rng;

pub(crate) use power::Loss;

const SOURCES: [(&str, &str); 4] = [
    ("disk.h", include_str!("disk.h")),
    ("conditions.c", include_str!("conditions.c")),
    ("journal.c", include_str!("journal.c")),
    ("trap.c", include_str!("trap.c")),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Condition {
    Sound,
    /// Each sync takes this long.
    Slow {
        millis: u32,
    },
    /// No call returns.
    Hung,
    /// It reports less room than a worker keeps in reserve, and takes writes.
    Low,
    /// Writes and new names get ENOSPC.
    Full,
    /// Changes and syncs get EIO.
    Unwritable {
        one_in: u32,
    },
    /// Reads at an offset, which are those of logs, do too.
    Unreadable {
        one_in: u32,
    },
}

/// The places of the control file's numbers, as in `conditions.c`.
const CONDITION: u64 = 0;
const AMOUNT: u64 = 4;
const HITS: u64 = 8;
const STARTS: u64 = 12;

pub(crate) struct Library(PathBuf);

impl Library {
    pub(crate) fn build(folder: &Path) -> Self {
        let folder = folder.join("library");
        fs::create_dir(&folder).unwrap();
        SOURCES.iter().for_each(|(name, text)| fs::write(folder.join(name), text).unwrap());
        let mut compiler = Command::new("cc");
        compiler.args([
            "-shared",
            "-fPIC",
            "-pthread",
            "-O1",
            "-fvisibility=hidden",
            "-o",
            "disk.so",
        ]);
        compiler.args(SOURCES.iter().map(|it| it.0).filter(|name| name.ends_with(".c")));
        assert!(compiler.current_dir(&folder).status().expect("the suite needs cc").success());
        Self(folder.join("disk.so"))
    }
}

pub(crate) struct Disk {
    /// What the server sees.
    pub(crate) data: PathBuf,
    /// The control file, and the record of what is synced.
    journal: PathBuf,
    control: File,
}

impl Disk {
    /// Makes `data` an empty folder.
    pub(crate) fn new(data: PathBuf) -> Self {
        let journal = data.with_extension("disk");
        fs::create_dir(&data).and(fs::create_dir(&journal)).unwrap();
        let control = File::create_new(journal.join("control")).unwrap();
        control.set_len(STARTS + 4).unwrap();
        power::take_as_synced(&data, &journal).unwrap();
        Self { data, journal, control }
    }

    /// Puts this disk under a command, which then also ends with the thread that starts it.
    pub(crate) fn attach(&self, library: &Library, command: &mut Command) {
        command.env("LD_PRELOAD", &library.0).env("FAULTS_DISK", &self.journal);
        command.env("FAULTS_SUITE", std::process::id().to_string());
    }

    /// Whether any process has loaded the library. One that is linked statically does not.
    pub(crate) fn is_attached(&self) -> bool {
        self.read(STARTS) > 0
    }

    pub(crate) fn set(&self, condition: Condition) {
        let (number, amount): (u32, u32) = match condition {
            Condition::Sound => (0, 0),
            Condition::Slow { millis } => (1, millis),
            Condition::Hung => (2, 0),
            Condition::Low => (3, 0),
            Condition::Full => (4, 0),
            Condition::Unwritable { one_in } => (5, one_in),
            Condition::Unreadable { one_in } => (6, one_in),
        };
        for (place, value) in [(AMOUNT, amount), (CONDITION, number)] {
            self.control.write_all_at(&value.to_ne_bytes(), place).unwrap();
        }
    }

    /// How many calls its conditions have been in the way of, so far.
    pub(crate) fn hits(&self) -> u32 {
        self.read(HITS)
    }

    /// Takes away what was not synced, and returns whether there was any. No process may be using it.
    pub(crate) fn lose_power(&self, loss: Loss, random: &mut ChaCha8Rng) -> bool {
        power::lose(&self.data, &self.journal, loss, random).unwrap()
    }

    pub(crate) fn wipe(&self) {
        fs::remove_dir_all(&self.data).and(fs::create_dir(&self.data)).unwrap();
        power::take_as_synced(&self.data, &self.journal).unwrap();
    }

    /// The files at any depth, sorted.
    pub(crate) fn files(&self) -> Vec<PathBuf> {
        let mut paths = power::paths_under(&self.data);
        paths.retain(|path| path.is_file());
        paths
    }

    fn read(&self, place: u64) -> u32 {
        let mut bytes = [0; 4];
        self.control.read_exact_at(&mut bytes, place).unwrap();
        u32::from_ne_bytes(bytes)
    }
}
