//! Hash families and segments as files.

use dblsh_common::{ErrorCode, Vectors};
use dblsh_index::{
    AdaptivePlan, FastPlan, HashFamily, PaperPlan, Plan, SealedSegment, SegmentFormat, ShardIndex,
};

use crate::{cloud, family, gaussians, ids};

#[test]
fn a_seed_always_draws_the_same_family() {
    assert_eq!(family(128, 7, 10, 5).checksum(), 2_315_775_852);
}

#[test]
fn a_mapped_segment_answers_as_the_built_one() {
    let folder = tempfile::tempdir().unwrap();
    let (family_path, path) = (folder.path().join("family"), folder.path().join("segment"));
    let drawn = family(20, 1, 10, 2);
    let built = SealedSegment::build(&drawn, &ids(2_000), &cloud(1, 2_000, 20)).unwrap();
    built.save(&path).unwrap();
    drawn.save(&family_path).unwrap();

    let loaded = HashFamily::load(&family_path).unwrap().unwrap();
    let (opened, mut mapped) =
        (SealedSegment::open(&loaded, &path).unwrap(), ShardIndex::new(loaded.into()));
    mapped.attach(opened, Default::default());
    let built = ShardIndex::build(drawn, &ids(2_000), &cloud(1, 2_000, 20)).unwrap();
    for plan in [
        Plan::Exact,
        Plan::Fast(FastPlan { reach: 0.3, budget: 40 }),
        Plan::Paper(PaperPlan::new(1.5, 200)),
    ] {
        assert_eq!(
            mapped.search(&cloud(2, 9, 20), 5, &plan),
            built.search(&cloud(2, 9, 20), 5, &plan)
        );
    }
}

#[test]
fn a_damaged_or_foreign_segment_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let (path, own) = (folder.path().join("segment"), family(8, 1, 4, 1));
    SealedSegment::build(&own, &ids(300), &cloud(1, 300, 8)).unwrap().save(&path).unwrap();
    let refusal = |family: &HashFamily| SealedSegment::open(family, &path).err().unwrap();
    assert!(refusal(&family(8, 2, 4, 1)).message().contains("other settings"));

    let whole = std::fs::read(&path).unwrap();
    let mut flipped = whole.clone();
    flipped[whole.len() / 2] ^= 1;
    for bytes in [&flipped, &whole[..whole.len() - 1], &whole[..5], &[]] {
        std::fs::write(&path, bytes).unwrap();
        let error = refusal(&own);
        assert_eq!(error.code(), ErrorCode::DataLoss, "{error}");
        assert!(error.message().starts_with(path.to_str().unwrap()), "{error}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn vectors_on_disk_are_read_only_as_needed_and_are_checked() {
    use std::os::unix::fs::FileExt;

    // Rows that vary in few directions differ enough in their distances to be ruled out.
    let flat = |seed, rows: usize| {
        let values = gaussians(seed, rows * 8);
        Vectors::from_f32(256, &Vec::from_iter(values.chunks(8).flat_map(|row| row.repeat(32))))
            .unwrap()
    };
    // The system's folder for temporary files may be in memory.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let (path, family, rows) =
        (folder.path().join("segment"), family(256, 1, 4, 1), flat(1, 20_000));
    let on_disk = || {
        let built = SealedSegment::build(&family, &ids(20_000), &rows).unwrap();
        let mut shard = ShardIndex::new(family.clone());
        shard.attach(built.into_file(&path).unwrap(), Default::default());
        (shard, std::fs::File::options().write(true).open(&path).unwrap())
    };
    let evict = |file: &std::fs::File| {
        file.sync_all().unwrap();
        rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed).unwrap();
    };
    let in_memory = ShardIndex::build(family.clone(), &ids(20_000), &rows).unwrap();
    // A few rows are read one by one, and only if they could matter. Many are read by the extent.
    for (count, budget, most_verified) in [(1, 100, 19), (8, 2_000, 16_000), (200, 100, 4_000)] {
        let plan = match budget {
            100 => Plan::Adaptive(AdaptivePlan::new(1.0, budget)),
            _ => Plan::Fast(FastPlan { reach: 0.5, budget }),
        };
        let queries = flat(2, count);
        let (shard, file) = on_disk();
        evict(&file);
        let found = shard.search(&queries, 2, &plan).unwrap();
        assert_eq!(found.neighbours, in_memory.search(&queries, 2, &plan).unwrap().neighbours);
        assert!(found.work.verified <= most_verified, "{:?}", found.work);

        let (shard, file) = on_disk();
        (1..5_000).for_each(|block| file.write_all_at(b"damage", block * 4096).unwrap());
        evict(&file);
        assert_eq!(shard.search(&queries, 2, &plan).unwrap_err().code(), ErrorCode::DataLoss);
    }
}

#[test]
fn the_number_of_threads_changes_no_byte() {
    let (family, rows) = (family(24, 1, 16, 2), cloud(1, 6_000, 24));
    let image = |threads| {
        let file = tempfile::NamedTempFile::new().unwrap();
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| SealedSegment::build(&family, &ids(6_000), &rows))
            .unwrap()
            .save(file.path())
            .unwrap();
        std::fs::read(file.path()).unwrap()
    };
    assert!(image(1) == image(3));
}

#[test]
fn format_4_has_the_segments_of_format_3() {
    use SegmentFormat::{Five, Four, Three, Two};
    assert_eq!([0, 2, 3, 4, 9].map(SegmentFormat::read_by), [Two, Two, Three, Four, Five]);
    let [third, fourth] = [Three, Four].map(|format| {
        let (file, mut shard) =
            (tempfile::NamedTempFile::new().unwrap(), ShardIndex::new(family(20, 1, 4, 1)));
        shard.upsert(&ids(500), &cloud(1, 500, 20)).unwrap();
        let compaction = shard.begin_compaction(&[shard.segment_sizes()[0].key]).in_format(format);
        assert_eq!(compaction.build_file(file.path()).unwrap().unwrap().format(), Three);
        std::fs::read(file.path()).unwrap()
    });
    assert!(third == fourth);
}
