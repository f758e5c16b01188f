//! Written files hold what was given, and appear whole or not at all.

use std::fs;

use dblsh_common::{Dtype, Neighbour, PointId, Vectors};
use dblsh_formats::{ResultWriter, read_truth, write_vectors};

use crate::samples::*;

fn answer(ids: &[u64]) -> Vec<Neighbour> {
    ids.iter().map(|&id| Neighbour { id: PointId(id), distance: 1.5 }).collect()
}

fn written(name: &str, k: usize, answers: &[Vec<Neighbour>]) -> Sample {
    let sample = Sample::absent(name);
    let mut writer = ResultWriter::create(&sample.path, k).unwrap();
    for (query, neighbours) in (0..).zip(answers) {
        writer.write(query, neighbours).unwrap();
    }
    writer.flush().unwrap();
    assert!(!sample.path.exists());
    writer.finish().unwrap();
    assert_eq!(entries(&sample), 1);
    sample
}

fn entries(sample: &Sample) -> usize {
    fs::read_dir(sample.folder.path()).unwrap().count()
}

#[test]
fn csv_has_a_line_for_each_neighbour() {
    let sample = written("r.CSV", 2, &[answer(&[u64::MAX, 3]), answer(&[]), answer(&[4])]);
    assert_eq!(
        fs::read_to_string(&sample.path).unwrap(),
        "query,rank,id,distance\n0,0,18446744073709551615,1.5\n0,1,3,1.5\n2,0,4,1.5\n"
    );
}

#[test]
fn csv_distances_round_trip() {
    let distances = [0.0, 0.1 + 0.2, 2f64.sqrt(), -1e300, 5e-324];
    let neighbours = distances.map(|distance| Neighbour { id: PointId(0), distance });
    let text = fs::read_to_string(&written("r.csv", 5, &[neighbours.to_vec()]).path).unwrap();
    let fields = text.lines().skip(1).map(|line| line.rsplit(',').next().unwrap());
    assert_eq!(fields.map(|field| field.parse().unwrap()).collect::<Vec<f64>>(), distances);
}

#[test]
fn id_tables_are_padded() {
    let sample = written("r.npy", 3, &[answer(&[(1 << 53) + 1, 7, (1 << 24) + 1]), answer(&[5])]);
    assert_eq!(fs::read(&sample.path).unwrap(), fixture("ids"));
    let sample = written("r.ivecs", 2, &[answer(&[8, 9]), answer(&[])]);
    assert_eq!(fs::read(&sample.path).unwrap(), pack(&[2, 8, 9, 2, -1, -1], i32::to_le_bytes));
}

#[test]
fn any_number_of_answers_reads_back() {
    for (name, queries) in [("r.npy", 0), ("r.npy", 9_000), ("r.ivecs", 0), ("r.ivecs", 9_000)] {
        let answers: Vec<_> = (0..queries).map(|id| answer(&[id])).collect();
        let expected: Vec<_> = (0..queries).map(|id| vec![PointId(id)]).collect();
        assert!(read_truth(&written(name, 2, &answers).path).unwrap() == expected, "{name}");
    }
}

#[test]
fn json_lines_hold_ids_as_strings() {
    let sample = written("r.jsonl", 1, &[answer(&[]), answer(&[u64::MAX])]);
    let line = r#"{"query":1,"rank":0,"id":"18446744073709551615","distance":1.5}"#;
    assert_eq!(fs::read_to_string(&sample.path).unwrap(), format!("{line}\n"));
}

#[test]
fn results_serve_as_ground_truth() {
    let ids: [&[u64]; 3] = [&[u64::MAX, 3], &[], &[(1 << 53) + 1]];
    let expected = ids.map(|ids| ids.iter().copied().map(PointId).collect::<Vec<_>>());
    for name in ["r.csv", "r.parquet", "r.jsonl"] {
        assert_eq!(read_truth(&written(name, 2, &ids.map(answer)).path).unwrap(), expected);
        assert_eq!(read_truth(&written(name, 2, &[]).path), Ok(Vec::new()), "{name}");
    }
}

#[test]
fn parquet_results_span_row_groups() {
    let ids: Vec<u64> = (0..10_000).collect();
    let truth = read_truth(&written("r.parquet", 10_000, &vec![answer(&ids); 28]).path).unwrap();
    assert!(truth == vec![ids.into_iter().map(PointId).collect::<Vec<_>>(); 28]);
}

#[test]
fn a_refused_answer_keeps_the_earlier_file() {
    for (name, query, ids, words) in [
        ("r.ivecs", 6, &[1 << 31][..], "query 6: the id 2147483648 does not fit"),
        ("r.ivecs", 6, &[1 << 31], "use .npy or .csv"),
        ("r.ivecs", 6, &[u64::MAX], "use .csv"),
        ("r.npy", 6, &[1 << 63], "use .csv"),
        ("r.npy", 7, &[1], "query 7: it cannot follow query 5"),
        ("r.parquet", 6, &[1, 2], "neighbours must be from 0 to 1, not 2"),
        ("r.csv", 6, &[1, 2], "neighbours must be from 0 to 1, not 2"),
    ] {
        let sample = Sample::new(name, b"earlier");
        let mut writer = ResultWriter::create(&sample.path, 1).unwrap();
        writer.write(5, &answer(&[0])).unwrap();
        sample.assert_refused(writer.write(query, &answer(ids)), words);
        sample.assert_refused(writer.finish(), words);
        assert_eq!((fs::read(&sample.path).unwrap(), entries(&sample)), (b"earlier".to_vec(), 1));
    }
}

#[test]
fn a_dropped_writer_leaves_nothing() {
    let sample = Sample::new("r.csv", b"earlier");
    let mut writer = ResultWriter::create(&sample.path, 1).unwrap();
    writer.write(0, &answer(&[1])).unwrap();
    writer.flush().unwrap();
    drop(writer);
    assert_eq!((fs::read(&sample.path).unwrap(), entries(&sample)), (b"earlier".to_vec(), 1));
}

#[test]
fn a_bad_destination_is_refused_at_once() {
    for (name, k, words) in [
        ("r.txt", 1, ".csv, .ivecs, .npy"),
        ("r.csv.gz", 1, "unknown ending"),
        ("missing/r.csv", 1, "os error"),
        ("r.csv/", 1, "a folder"),
        ("r.csv", 0, "k must be"),
    ] {
        let sample = Sample::absent(name);
        sample.assert_refused(ResultWriter::create(&sample.path, k), words);
    }
    let sample = Sample::absent("r.csv");
    fs::create_dir(&sample.path).unwrap();
    sample.assert_refused(ResultWriter::create(&sample.path, 1), "a folder");
}

#[test]
fn permissions_are_those_of_any_new_file() {
    let permissions = |sample: Sample| fs::metadata(&sample.path).unwrap().permissions();
    assert_eq!(permissions(written("r.csv", 1, &[])), permissions(Sample::new("ordinary", &[])));
}

#[cfg(unix)]
#[test]
fn a_symbolic_link_is_written_through() {
    let (target, link) = (Sample::new("target", b"earlier"), Sample::absent("r.csv"));
    std::os::unix::fs::symlink(&target.path, &link.path).unwrap();
    ResultWriter::create(&link.path, 1).unwrap().finish().unwrap();
    assert_eq!(fs::read_to_string(&target.path).unwrap(), "query,rank,id,distance\n");
}

#[test]
fn vectors_are_written_as_numpy_writes_them() {
    for name in ["f4_little", "f2_little", "u1_little", "i1_little", "no_rows"] {
        let sample = Sample::new("a.npy", &fixture(name));
        let copy = Sample::absent("b.npy");
        write_vectors(&copy.path, &sample.read().unwrap()).unwrap();
        assert_eq!(fs::read(&copy.path).unwrap(), fixture(name), "{name}");
    }
}

#[test]
fn bin_files_take_the_type_of_their_ending() {
    let vectors = Vectors::from_f32(3, &counting(6)).unwrap();
    for (name, dtype) in [("a.fbin", Dtype::F32), ("a.u8bin", Dtype::U8), ("a.i8bin", Dtype::I8)] {
        let sample = Sample::new(name, b"earlier");
        write_vectors(&sample.path, &vectors).unwrap();
        assert_eq!(sample.read().unwrap(), vectors.clone().convert(dtype).unwrap());
    }
}

#[test]
fn refused_vectors_leave_no_file() {
    let vectors = Vectors::from_f32(1, &[1.0, 0.5]).unwrap();
    for (name, words) in [("a.u8bin", "row 1: the value 0.5"), ("a.fvecs", ".npy, .fbin")] {
        let sample = Sample::absent(name);
        sample.assert_refused(write_vectors(&sample.path, &vectors), words);
        assert_eq!(entries(&sample), 0);
    }
}
