//! Files that fail while they are mapped.

use std::fmt::Debug;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;

use dblsh_common::{
    Dtype, ErrorCode, Filter, IndexSettings, Metric, Payloads, PointId, Result, Vectors,
};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use tempfile::TempDir;

use super::Image;
use super::scrub::Bypass;
use crate::{
    AdaptivePlan, FastPlan, HashFamily, MergeStep, PaperPlan, Plan, RegionMerge, Scope,
    SealedSegment, SegmentFormat, ShardIndex,
};

const DIM: usize = 16;
const ROWS: usize = 2_000;
const FORMATS: [SegmentFormat; 2] = [SegmentFormat::Two, SegmentFormat::Three];

fn cloud(seed: u64, rows: usize) -> Vectors {
    let values = StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(seed)).take(rows * DIM);
    Vectors::from_f32(DIM, &values.collect::<Vec<f32>>()).unwrap()
}

fn ids(step: usize, rows: usize) -> Vec<PointId> {
    (0..rows as u64).step_by(step).map(PointId).collect()
}

fn filter() -> Filter {
    r#"{"a": {"$lt": 1500}, "b": "é3"}"#.parse().unwrap()
}

/// One segment's file.
struct Stored {
    folder: TempDir,
    path: PathBuf,
    family: Arc<HashFamily>,
}

impl Stored {
    fn new(format: SegmentFormat, rows: usize) -> Self {
        // The system's folder for temporary files may be in memory.
        let folder = tempfile::tempdir_in(std::env::current_exe().unwrap().parent().unwrap());
        let mut settings = IndexSettings::new(DIM, Dtype::F32, Metric::L2);
        (settings.projections, settings.trees) = (4, 2);
        let (folder, family) = (folder.unwrap(), Arc::new(HashFamily::new(settings).unwrap()));
        let (path, mut shard) = (folder.path().join("segment"), ShardIndex::new(family.clone()));
        let payloads = (0..rows).map(|row| format!(r#"{{"a":{row},"b":"é{}"}}"#, row % 5));
        let payloads = Payloads::from_json(payloads).unwrap();
        shard
            .upsert_points(
                &dblsh_common::Points::new(ids(1, rows), cloud(1, rows)).with_payloads(payloads),
            )
            .unwrap();
        let compaction = shard.begin_compaction(&[shard.segments[0].key]).in_format(format);
        compaction.build_file(&path).unwrap();
        Self { folder, path, family }
    }

    fn open(&self) -> ShardIndex {
        let mut shard = ShardIndex::new(self.family.clone());
        shard.attach(SealedSegment::open(&self.family, &self.path).unwrap(), Default::default());
        shard
    }

    fn file(&self) -> File {
        File::options().read(true).write(true).open(&self.path).unwrap()
    }

    fn assert_lost<T: Debug>(&self, outcome: Result<T>) {
        let error = outcome.unwrap_err();
        assert_eq!(error.code(), ErrorCode::DataLoss, "{error}");
        assert!(error.message().starts_with(self.path.to_str().unwrap()), "{error}");
    }
}

fn segment(shard: &ShardIndex) -> &SealedSegment {
    shard.sealed_segments().next().unwrap().0
}

/// Makes reads of the page with this byte fault, as they do when the disk cannot supply it.
fn lose_page(image: &Image, byte: usize) {
    let (empty, size) = (tempfile::tempfile().unwrap(), rustix::param::page_size());
    for mapping in image.mappings() {
        let page = mapping[byte / size * size..].as_ptr().cast_mut().cast();
        let flags = libc::MAP_FIXED | libc::MAP_SHARED;
        // SAFETY: the page is the mapping's own, and its handler deals with the fault.
        let placed =
            unsafe { libc::mmap(page, size, libc::PROT_READ, flags, empty.as_raw_fd(), 0) };
        assert_eq!(placed, page);
    }
}

type Call = Box<dyn Fn(&mut ShardIndex) -> Result<String>>;

fn call<T: Debug>(call: impl Fn(&mut ShardIndex) -> Result<T> + 'static) -> Call {
    Box::new(move |shard| call(shard).map(|outcome| format!("{outcome:?}")))
}

fn search(plan: Plan, queries: usize) -> Call {
    call(move |shard| shard.search(&cloud(2, queries), 5, &plan).map(|it| it.neighbours))
}

/// A write tells which rows it has left. One that fails must have left them all.
fn write(write: impl Fn(&mut ShardIndex) -> Result<()> + 'static) -> Call {
    call(move |shard| {
        let outcome = write(shard);
        assert!(outcome.is_ok() || (shard.len(), shard.segments.len()) == (ROWS, 1));
        outcome.map(|()| Vec::from_iter(shard.live_rows()))
    })
}

/// Everything that reads a segment.
fn calls() -> Vec<Call> {
    let scope = Scope { filter: Some(filter()), payload_bytes: Some(1 << 20), ..Scope::default() };
    vec![
        search(Plan::Exact, 1),
        search(Plan::Exact, 40),
        search(Plan::Fast(FastPlan { reach: 0.2, budget: 20 }), 3),
        search(Plan::Adaptive(AdaptivePlan::new(0.25, 50)), 3),
        search(Plan::Paper(PaperPlan::new(1.5, 300)), 3),
        call(move |shard| {
            let (_, payloads) = shard.search_within(&scope, &cloud(2, 9), 9, &Plan::Exact)?;
            Ok(std::collections::BTreeMap::from_iter(payloads))
        }),
        call(|shard| shard.depths(&cloud(2, 1), &[ids(100, ROWS)])),
        call(|shard| shard.filtered(&filter()).map(|matching| matching.len())),
        call(|shard| shard.points(&ids(50, ROWS))),
        call(|shard| shard.sample(40, 1)),
        call(|shard| shard.page_of_points(PointId(900), 40, usize::MAX)),
        write(|shard| shard.upsert(&ids(50, ROWS), &cloud(3, ROWS / 50))),
        write(|shard| shard.delete_matching(&filter()).map(drop)),
        write(
            |shard| if shard.delete(&ids(50, ROWS)) == 0 { shard.check_readable() } else { Ok(()) },
        ),
        call(|shard| shard.begin_compaction(&[shard.segments[0].key]).build().map(|_| ())),
        call(|shard| {
            let mut merge = RegionMerge::new(shard, &[shard.segments[0].key], 1 << 17);
            while !matches!(merge.advance(shard)?, MergeStep::Done) {}
            Ok(())
        }),
    ]
}

#[test]
fn a_call_that_meets_an_unreadable_page_fails_and_any_other_is_right() {
    for stored in FORMATS.map(|format| Stored::new(format, ROWS)) {
        let healthy = stored.open();
        let sections = &segment(&healthy).images().next().unwrap().sections;
        for call in calls() {
            let (right, mut failures) = (call(&mut stored.open()).unwrap(), 0);
            for section in sections.iter().filter(|section| !section.is_empty()) {
                let mut shard = stored.open();
                lose_page(
                    segment(&shard).images().next().unwrap(),
                    section.start.midpoint(section.end),
                );
                match call(&mut shard) {
                    Ok(outcome) => assert!(outcome == right, "{section:?}: {outcome}"),
                    failure => {
                        stored.assert_lost(failure);
                        stored.assert_lost(shard.check_readable());
                        failures += 1;
                    }
                }
            }
            assert!(failures > 0, "{right}");
        }
    }
}

#[test]
fn a_search_of_trees_that_have_become_unreadable_ends() {
    let stored = Stored::new(SegmentFormat::Three, 10 * ROWS);
    for section in 0..8 {
        let mut shard = stored.open();
        shard.build_trees().unwrap();
        let trees = segment(&shard).images().nth(1).unwrap();
        // They stay in memory if the disk is nearly full.
        if trees.bytes.is_of_a_file() {
            lose_page(trees, trees.sections[section].start);
            let plan = PaperPlan { ratio: 1.01, width: 4.0, budget: usize::MAX };
            stored.assert_lost(search(Plan::Paper(plan), 2)(&mut shard));
        }
    }
}

#[test]
fn a_cut_is_noticed_even_within_the_last_page() {
    for format in FORMATS {
        for kept in [|_| 0, |_| 4_096, |len| len / 2 + 1, |len| len - 5] {
            let stored = Stored::new(format, ROWS);
            let (shard, file) = (stored.open(), stored.file());
            file.set_len(kept(file.metadata().unwrap().len())).unwrap();
            calls().iter().for_each(|call| stored.assert_lost(call(&mut shard.clone())));
            stored.assert_lost(segment(&shard).verify());
            stored.assert_lost(segment(&shard).verify_on_disk());
            let copy = stored.folder.path().join("copy");
            stored.assert_lost(segment(&shard).save(&copy));
            assert!(!copy.exists());
        }
    }
}

#[test]
fn a_compaction_is_not_finished_if_later_deletions_cannot_be_looked_up() {
    let stored = Stored::new(SegmentFormat::Three, ROWS);
    for cut in [stored.folder.path().join("new"), stored.path.clone()] {
        let mut shard = stored.open();
        let key = shard.segments[0].key;
        let compaction = shard.begin_compaction(&[key]);
        let built = compaction.build_file(&stored.folder.path().join("new")).unwrap();
        assert_eq!(shard.delete(&[PointId(7)]), 1);
        File::create(cut).unwrap();
        assert!(!shard.finish_compaction(&compaction, built));
        assert_eq!((shard.len(), shard.segments[0].key), (ROWS - 1, key));
    }
}

/// Other processors are tested under an emulator, where a test cannot start itself again.
#[cfg(target_arch = "x86_64")]
#[test]
fn a_fault_in_another_mapping_still_ends_the_process() {
    use std::os::unix::process::ExitStatusExt;

    const IN_CHILD: &str = "DBLSH_TEST_FOREIGN_FAULT";
    if std::env::var_os(IN_CHILD).is_some() {
        let file = tempfile::tempfile().unwrap();
        file.set_len(4_096).unwrap();
        // The foreign mapping is likely to get the addresses that the second of ours has had.
        let [_ours, gone] = [(); 2].map(|()| super::Mapping::of(&file).unwrap());
        drop(gone);
        // SAFETY: the read is meant to end the process.
        let foreign = unsafe { memmap2::Mmap::map(&file) }.unwrap();
        file.set_len(0).unwrap();
        std::hint::black_box(foreign[0]);
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    child.arg("a_fault_in_another_mapping").env(IN_CHILD, "1").current_dir(&folder);
    assert_eq!(child.output().unwrap().status.signal(), Some(libc::SIGBUS));
}

#[test]
fn a_scrub_finds_a_changed_byte_anywhere() {
    for stored in FORMATS.map(|format| Stored::new(format, 10 * ROWS)) {
        let (image, file) = (Image::map(&stored.path).unwrap(), stored.file());
        let len = image.bytes.len();
        assert!(len > super::paging::EXTENT);
        for bypass in [Bypass::Direct, Bypass::Refresh] {
            for at in [0, 5, 9, 100, 5_000, len / 2, image.len() - 1, len - 1] {
                let byte = image.bytes[at];
                file.write_all_at(&[!byte], at as u64).unwrap();
                let error = image.verify_with(&stored.path, bypass).unwrap_err();
                assert_eq!(error.code(), ErrorCode::DataLoss, "{at}: {error}");
                file.write_all_at(&[byte], at as u64).unwrap();
            }
            assert_eq!(image.verify_with(&stored.path, bypass), Ok(()));
        }
        std::fs::remove_file(&stored.path).unwrap();
        assert_eq!(image.verify_on_disk(&stored.path).unwrap_err().code(), ErrorCode::DataLoss);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_scrub_reads_the_disk_and_leaves_the_cache_as_it_was() {
    let bytes_from_disk = || -> Option<usize> {
        let counts = std::fs::read_to_string("/proc/thread-self/io").ok()?;
        counts.lines().find_map(|line| line.strip_prefix("read_bytes: "))?.parse().ok()
    };
    let stored = Stored::new(SegmentFormat::Three, 10 * ROWS);
    for bypass in [Bypass::Direct, Bypass::Refresh] {
        let (image, file) = (Image::map(&stored.path).unwrap(), stored.file());
        let (len, half) = (image.bytes.len(), 1 << 20);
        let cached_share = |part| {
            let mut pages = Vec::new();
            image.look_up_pages(part, &mut pages);
            pages.iter().filter(|&page| page & 1 == 1).count() as f64 / pages.len() as f64
        };
        image.past_the_cache(&file, 0..len, || ());
        let start = bytes_from_disk();
        std::hint::black_box(crc32fast::hash(&image.at_random()[..half]));
        let warm = bytes_from_disk();
        if warm == start || cached_share(half..len) > 0.25 {
            // The file system has no disk behind it, or does not tell.
            return;
        }
        image.verify_with(&stored.path, bypass).unwrap();
        assert!(bytes_from_disk().unwrap() - warm.unwrap() > len - half / 2);
        assert!(cached_share(0..half) > 0.5 && cached_share(half..len) < 0.5);
    }
}
