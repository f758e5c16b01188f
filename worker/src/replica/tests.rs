//! A replica on disk under writes, seals, merges and restarts, against a plain map.

use std::collections::{BTreeMap, BTreeSet};

use dblsh_common::{Dtype, IndexSettings, Metric, PointId, Vectors};
use dblsh_consensus::{Channels, ClusterId};
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::command::Change;
use dblsh_proto::cluster::v1::{self as cluster, Command, Ids, Stamp};
use dblsh_proto::{raw_ids, v1};
use prost::Message;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

fn disk() -> Arc<Disk> {
    Arc::new(Disk { folder: std::env::temp_dir(), reserve: 0 })
}

const DIM: usize = 4;
const ME: NodeId = NodeId(1);

fn assignment() -> Assignment {
    let family = HashFamily::new(IndexSettings::new(DIM, Dtype::F32, Metric::L2)).unwrap();
    let founders = vec![cluster::Member { id: ME.0, address: "127.0.0.1:1".into() }];
    let (projections, trees) =
        (family.settings().projections as u32, family.settings().trees as u32);
    Assignment {
        group: 1,
        dim: DIM as u32,
        projections,
        trees,
        family_checksum: family.checksum(),
        founders,
        ..Assignment::default()
    }
}

async fn open(folder: &Path, assignment: &Assignment) -> Result<Replica> {
    let host = Host::new(ME, Some(ClusterId(1)), Channels::new());
    let replica = Replica::open(&host, &folder.join("1"), assignment, &Arc::default()).await?;
    replica.found(ME, assignment).await?;
    Ok(replica)
}

fn upsert(request_id: u64, ids: &[PointId], values: &[f32]) -> Bytes {
    let points = v1::Points::new(ids, Vectors::from_f32(DIM, values).unwrap());
    Command { request_id, change: Some(Change::Upsert(points)), stamp: None }.encode_to_vec().into()
}

fn delete(request_id: u64, ids: &[PointId]) -> Bytes {
    Command {
        request_id,
        change: Some(Change::Delete(Ids { ids: raw_ids(ids), ..Default::default() })),
        stamp: None,
    }
    .encode_to_vec()
    .into()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replica_agrees_with_a_map() {
    for seed in 0..3 {
        let (folder, mut random) = (tempfile::tempdir().unwrap(), ChaCha8Rng::seed_from_u64(seed));
        let (mut replica, mut model) =
            (open(folder.path(), &assignment()).await.unwrap(), BTreeMap::new());
        let (mut compaction, mut sent) = (None, Vec::<Bytes>::new());
        for step in 1..=120 {
            // The cluster turns to the new format in the middle of a replica's life.
            if step > 40 * seed {
                replica.shard.write_in(SegmentFormat::Three);
            }
            let ids: Vec<PointId> = (0..random.random_range(1..300))
                .map(|_| PointId(random.random_range(0..1_000)))
                .collect();
            match random.random_range(0..12) {
                0..4 => {
                    let values: Vec<f32> = (0..ids.len() * DIM).map(|_| random.random()).collect();
                    sent.push(upsert(step, &ids, &values));
                    replica.write(sent[sent.len() - 1].clone(), &disk()).await.unwrap();
                    model.extend(ids.into_iter().zip(values.chunks(DIM).map(<[f32]>::to_vec)));
                }
                4 | 5 => {
                    sent.push(delete(step, &ids));
                    let existed = ids.iter().filter(|&id| model.remove(id).is_some()).count();
                    assert_eq!(
                        replica
                            .write(sent[sent.len() - 1].clone(), &disk())
                            .await
                            .map(|it| it.rows),
                        Ok(existed as u64)
                    );
                }
                // An old write arrives again, and has to change nothing.
                6 if !sent.is_empty() => drop(
                    replica
                        .write(sent[random.random_range(0..sent.len())].clone(), &disk())
                        .await
                        .unwrap(),
                ),
                6..10 => match compaction.take() {
                    None => {
                        let keys = replica
                            .shard
                            .view()
                            .index
                            .segment_facts()
                            .into_iter()
                            .map(|segment| segment.key);
                        compaction = Some(replica.shard.begin_compaction(
                            &keys.filter(|_| random.random_bool(0.6)).collect::<Vec<_>>(),
                        ));
                    }
                    Some(begun) => replica.shard.finish_compaction(&begun).unwrap(),
                },
                stop => {
                    // With a checkpoint nothing sealed is lost. Without, the log makes up for it.
                    let (segments, with_checkpoint) =
                        (replica.shard.view().size.segments, stop == 10);
                    if with_checkpoint {
                        replica.group.checkpoint().await.unwrap();
                    }
                    replica.group.shutdown().await;
                    replica = open(folder.path(), &assignment()).await.unwrap();
                    assert!(!with_checkpoint || replica.shard.view().size.segments == segments);
                }
            }
            let (ids, vectors) =
                replica.read().await.unwrap().index.page(PointId(0), usize::MAX).unwrap();
            assert!(ids.iter().eq(model.keys()), "seed {seed}, step {step}");
            assert!(
                vectors.to_f32().iter().eq(model.values().flatten()),
                "seed {seed}, step {step}"
            );
        }
        replica.group.shutdown().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_checkpoint_writes_only_what_has_changed() {
    let folder = tempfile::tempdir().unwrap();
    let replica = open(folder.path(), &assignment()).await.unwrap();
    replica.shard.write_in(SegmentFormat::Three);
    let mut requests = 1..;
    for first in [0, 100] {
        let ids = Vec::from_iter((first..first + 100).map(PointId));
        replica
            .write(upsert(requests.next().unwrap(), &ids, &[1.0; 100 * DIM]), &disk())
            .await
            .unwrap();
        let growing =
            replica.shard.view().index.segment_facts().into_iter().filter(|it| !it.sealed);
        let begun = replica.shard.begin_compaction(&Vec::from_iter(growing.map(|it| it.key)));
        replica.shard.finish_compaction(&begun).unwrap();
    }
    let mut lists_after_deleting = async |ids: &[PointId]| {
        replica.write(delete(requests.next().unwrap(), ids), &disk()).await.unwrap();
        replica.group.checkpoint().await.unwrap();
        let files =
            std::fs::read_dir(&replica.shard.files).unwrap().map(|file| file.unwrap().path());
        BTreeSet::from_iter(files.filter(|path| path.extension().is_some_and(|it| it == "deleted")))
    };
    let before = lists_after_deleting(&[PointId(5), PointId(105)]).await;
    let after = lists_after_deleting(&[PointId(6)]).await;
    assert_eq!((before.len(), after.difference(&before).count()), (2, 1));
    replica.group.shutdown().await;
}

#[tokio::test]
async fn a_bad_command_never_reaches_the_log() {
    let folder = tempfile::tempdir().unwrap();
    let replica = open(folder.path(), &assignment()).await.unwrap();
    for command in [upsert(1, &[PointId(1)], &[f32::NAN; DIM]), Bytes::from("junk"), Bytes::new()] {
        assert_eq!(
            replica.write(command, &disk()).await.unwrap_err().code(),
            ErrorCode::InvalidArgument
        );
    }
    assert_eq!(
        replica.write(upsert(1, &[PointId(1)], &[1.0; DIM]), &disk()).await.map(|it| it.rows),
        Ok(1)
    );
    replica.group.shutdown().await;
}

#[tokio::test]
async fn projections_unlike_the_coordinators_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let error = open(folder.path(), &Assignment { family_checksum: 5, ..assignment() })
        .await
        .err()
        .unwrap();
    assert!(error.message().contains("differ from the coordinator's"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_retry_is_known_by_its_request_however_it_was_cut_and_after_a_restart() {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    let stamped = |command: Bytes, first_sent_ms| -> Bytes {
        let stamp = Some(Stamp { checksum: 9, first_sent_ms, logged_ms: 0 });
        Command { stamp, ..Command::decode(command).unwrap() }.encode_to_vec().into()
    };
    let (folder, ids) = (tempfile::tempdir().unwrap(), [PointId(1), PointId(2)]);
    let mut replica = open(folder.path(), &assignment()).await.unwrap();
    let (first, earlier) = (upsert(1, &ids, &[1.0; 2 * DIM]), upsert(2, &ids, &[2.0; 2 * DIM]));
    // A coordinator that has not heard of format 4 yet sends no stamp.
    for command in [earlier.clone(), stamped(first.clone(), now), delete(3, &ids)] {
        assert_eq!(replica.write(command, &disk()).await.map(|it| it.rows), Ok(2));
    }
    for _ in 0..2 {
        let half = stamped(upsert(1, &ids[..1], &[1.0; DIM]), now);
        for retry in [half, first.clone(), stamped(earlier.clone(), now)] {
            assert_eq!(replica.write(retry, &disk()).await.map(|it| it.rows), Ok(2));
        }
        let ancient = stamped(upsert(4, &ids, &[4.0; 2 * DIM]), now - 3_600_000);
        let refusal = replica.write(ancient, &disk()).await.unwrap_err();
        assert_eq!(refusal.code(), ErrorCode::FailedPrecondition, "{refusal}");
        assert_eq!(replica.read().await.unwrap().size.rows, 0);
        replica.group.checkpoint().await.unwrap();
        replica.group.shutdown().await;
        replica = open(folder.path(), &assignment()).await.unwrap();
    }
    replica.group.shutdown().await;
}

#[test]
fn a_retry_is_known_after_20_000_writes_within_the_window() {
    let family = HashFamily::new(IndexSettings::new(DIM, Dtype::F32, Metric::L2)).unwrap();
    let shard = Shard::new(Arc::new(family), SegmentFormat::Four, "unused".into(), Arc::default());
    let apply = |command: Bytes, time_ms: u64| {
        let stamp = Some(Stamp { checksum: 0, first_sent_ms: time_ms, logged_ms: time_ms });
        let command = Command { stamp, ..Command::decode(command).unwrap() };
        dblsh_consensus::Machine::apply(&shard, command.encode_to_vec().into()).unwrap();
    };
    let first = upsert(1, &[PointId(1)], &[1.0; DIM]);
    apply(first.clone(), 1_000);
    (2..20_000).for_each(|request| apply(delete(request, &[PointId(1)]), 1_000 + request));
    apply(first, 30_000);
    assert_eq!(shard.view().size.rows, 0);
}

#[test]
fn a_logged_filter_keeps_the_meaning_that_it_was_logged_with() {
    let json = r#"{"at":{"$gte":"2024-03-01T12:00:00Z"}}"#.to_owned();
    let under =
        |rules| Change::DeleteUnderRules(cluster::LoggedFilter { json: json.clone(), rules });
    // As text, the first is later and the others are earlier. As instants, it is the other way round.
    let stamps = ["2024-03-01T13:00:00+02:00", "2024-03-01T12:00:00+00:00", "2024-03-01 12:30Z"];
    for (change, left) in
        [(Change::DeleteMatching(json.clone()), &[1, 2][..]), (under(1), &[1, 2]), (under(2), &[0])]
    {
        let family = HashFamily::new(IndexSettings::new(DIM, Dtype::F32, Metric::L2)).unwrap();
        let shard =
            Shard::new(Arc::new(family), SegmentFormat::Five, "unused".into(), Arc::default());
        let ids = [0, 1, 2].map(PointId);
        let mut points = v1::Points::new(&ids, Vectors::from_f32(DIM, &[1.0; 3 * DIM]).unwrap());
        points.payloads = stamps.map(|at| format!(r#"{{"at":"{at}"}}"#)).to_vec();
        for (change, request_id) in [Change::Upsert(points), change].into_iter().zip(1..) {
            let command = Command { request_id, change: Some(change), stamp: None };
            dblsh_consensus::Machine::apply(&shard, command.encode_to_vec().into()).unwrap();
        }
        assert_eq!(raw_ids(&shard.view().index.get(&ids).unwrap().0), left);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_update_takes_effect_once_and_one_that_cannot_changes_nothing() {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    let stamp = Some(Stamp { checksum: 9, first_sent_ms: now, logged_ms: 0 });
    let update = |request_id, set: &str| -> Bytes {
        let ids = Some(cluster::Ids { ids: vec![1, 2, 3], ..Default::default() });
        let update = cluster::Update { ids, set: set.into(), ..Default::default() };
        Command { request_id, change: Some(Change::Update(update)), stamp }.encode_to_vec().into()
    };
    let (folder, ids) = (tempfile::tempdir().unwrap(), [PointId(1), PointId(2)]);
    let assignment = Assignment { format: 5, ..assignment() };
    let mut replica = open(folder.path(), &assignment).await.unwrap();
    let second = upsert(2, &ids, &[1.0; 2 * DIM]);
    for command in [
        upsert(1, &ids[..1], &[1.0; DIM]),
        second.clone(),
        update(3, r#"{"a":1}"#),
        update(4, r#"{"a":2}"#),
    ] {
        replica.write(command, &disk()).await.unwrap();
    }
    // The log is replayed after the first restart, and a checkpoint is read after the second.
    for restart in 0..3 {
        assert_eq!(replica.write(update(3, r#"{"a":1}"#), &disk()).await.unwrap().rows, 2);
        assert_eq!(replica.write(second.clone(), &disk()).await.unwrap().replaced, Some(1));
        let refusal = replica.write(update(5, r#"{"b":1,"a.b":1}"#), &disk()).await.unwrap_err();
        assert!(refusal.message().starts_with("the point 1: \"a.b\" cannot"), "{refusal}");
        let points = replica.read().await.unwrap().index.points(&ids).unwrap();
        assert_eq!(Vec::from_iter(points.payloads.iter()), [Some(r#"{"a":2}"#); 2]);
        if restart == 1 {
            replica.group.checkpoint().await.unwrap();
        }
        replica.group.shutdown().await;
        replica = open(folder.path(), &assignment).await.unwrap();
    }
    replica.group.shutdown().await;
}
