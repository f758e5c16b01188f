//! The disk under the system's own tools, whose syncs are known.

use std::fs;
use std::process::{Command, Output, Stdio};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use tempfile::TempDir;

use super::{Condition, Disk, Library, Loss};

struct Bench {
    disk: Disk,
    library: Library,
    _folder: TempDir,
}

impl Bench {
    /// Beside the disk lie the files `old` and `new`, which hold their names, and 32 `blocks` of ones.
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        for (name, bytes) in [("old", &b"old"[..]), ("new", b"new"), ("blocks", &[1; 32 << 12])] {
            fs::write(folder.path().join(name), bytes).unwrap();
        }
        let (disk, library) =
            (Disk::new(folder.path().join("data")), Library::build(folder.path()));
        Self { disk, library, _folder: folder }
    }

    fn command(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = Command::new(words.next().unwrap());
        self.disk.attach(&self.library, &mut command);
        command.args(words).current_dir(&self.disk.data).env("LC_ALL", "C");
        command
    }

    /// Runs commands that are separated by semicolons.
    fn run(&self, lines: &str) {
        for line in lines.split(';') {
            let Output { status, stderr, .. } = self.command(line).output().unwrap();
            assert!(status.success(), "{line}: {status}: {}", String::from_utf8_lossy(&stderr));
        }
    }

    fn complaint(&self, line: &str) -> String {
        String::from_utf8(self.command(line).output().unwrap().stderr).unwrap()
    }

    fn lose_power(&self, loss: Loss) -> bool {
        self.disk.lose_power(loss, &mut ChaCha8Rng::seed_from_u64(1))
    }

    fn contents(&self) -> String {
        let show = |path: std::path::PathBuf| {
            let name = path.strip_prefix(&self.disk.data).unwrap().display();
            format!("{name}={}", fs::read_to_string(&path).unwrap())
        };
        Vec::from_iter(self.disk.files().into_iter().map(show)).join(" ")
    }
}

#[test]
fn a_power_loss_leaves_only_what_was_synced() {
    let bench = Bench::new();
    // Each case begins with the synced file `a`. Whether it loses anything comes last.
    for (commands, left, loses) in [
        ("sync a", "a=old", false),
        ("dd if=../new of=a", "a=old", true),
        ("dd if=../new of=a conv=fsync", "a=new", false),
        ("dd if=../new of=a conv=notrunc bs=1 seek=1", "a=old", true),
        ("dd if=../new of=a conv=notrunc oflag=append", "a=old", true),
        ("dd if=../new of=a; sync -d a; truncate -s 1 a; truncate -s 9 a", "a=new", true),
        ("dd if=../new of=b conv=fsync", "a=old", true),
        ("dd if=../new of=b; sync .", "a=old b=", true),
        ("dd if=../new of=b conv=fsync; mv b a", "a=old", true),
        ("dd if=../new of=b conv=fsync; mv b a; sync .", "a=new", false),
        ("dd if=../new of=b; mv b a; sync .", "a=", true),
        ("ln a b", "a=old", true),
        ("ln a b; sync .", "a=old b=old", false),
        ("rm a", "a=old", true),
        ("rm a; sync .", "", false),
        ("mkdir d; ln a d/b; sync d", "a=old", true),
        ("mkdir d; ln a d/b; sync .", "a=old", true),
        ("mkdir d; mv a d; sync d .; rm -r d; mkdir e; sync e", "d/a=old", true),
    ] {
        bench.disk.wipe();
        bench.run("dd if=../old of=a conv=fsync; sync .");
        bench.run(commands);
        assert_eq!(
            (bench.lose_power(Loss::All), &bench.contents()[..]),
            (loses, left),
            "{commands}"
        );
        assert!(!bench.lose_power(Loss::All), "a second loss took more, after {commands}");
    }
}

#[test]
fn a_torn_file_keeps_some_of_its_new_blocks() {
    let bench = Bench::new();
    bench.run("truncate -s 128K a; sync a .; dd if=../blocks of=a bs=128K conv=notrunc");
    assert!(bench.lose_power(Loss::Torn));
    let left = fs::read(bench.disk.data.join("a")).unwrap();
    assert!(left.contains(&0) && left.contains(&1));
    assert!(left.chunks(4_096).all(|block| block.iter().all(|&byte| byte == block[0])));
}

#[test]
fn a_full_or_failing_disk_refuses_calls_and_counts_them() {
    let bench = Bench::new();
    bench.run("dd if=../old of=a conv=fsync; sync .; dd if=../new of=a");
    bench.disk.set(Condition::Full);
    assert!(bench.complaint("dd if=../new of=b").contains("No space left"));
    assert_eq!(bench.command("stat -f -c %a .").output().unwrap().stdout, b"0\n");
    bench.disk.set(Condition::Unwritable { one_in: 1 });
    assert!(bench.complaint("sync a").contains("Input/output error"));
    assert_eq!(bench.disk.hits(), 2);
    bench.lose_power(Loss::All);
    assert_eq!(bench.contents(), "a=old");
}

#[tokio::test]
async fn a_hung_disk_holds_a_call_until_it_is_sound() {
    let bench = Bench::new();
    bench.disk.set(Condition::Hung);
    let mut writer = bench.command("dd if=../new of=a").stderr(Stdio::null()).spawn().unwrap();
    let is_held = async || (bench.disk.hits() > 0).then_some(()).ok_or(String::new());
    crate::waiting::eventually("a call is held", is_held).await;
    assert_eq!(bench.contents(), "");
    bench.disk.set(Condition::Sound);
    assert!(writer.wait().unwrap().success());
    assert_eq!(bench.contents(), "a=new");
}
