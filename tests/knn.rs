//! `dblsh knn`.

use std::process::Stdio;

use dblsh_index::Kernel;

use crate::workspace::{Workspace, cloud};

fn with_clouds() -> Workspace {
    let workspace = Workspace::new();
    workspace.save("base.npy", &cloud(1, 5_000, 40));
    workspace.save("queries.fbin", &cloud(2, 200, 40));
    workspace
}

#[test]
fn results_go_to_standard_output_as_csv() {
    let workspace = Workspace::new();
    workspace.save_floats("base.npy", 2, &[3.0, 4.0, 0.0, 1.0, 1.0, 0.0]);
    workspace.save_floats("queries.npy", 2, &[0.0, 0.0]);
    assert_eq!(
        workspace.run("knn base.npy queries.npy"),
        "query,rank,id,distance\n0,0,1,1.0\n0,1,2,1.0\n0,2,0,5.0\n"
    );
}

#[test]
fn an_empty_base_gives_empty_answers() {
    let workspace = with_clouds();
    workspace.save_floats("empty.npy", 40, &[]);
    std::fs::write(workspace.path("empty.fvecs"), "").unwrap();
    for line in
        ["empty.npy queries.fbin --shards 3", "empty.fvecs queries.fbin", "base.npy empty.npy"]
    {
        assert_eq!(workspace.run(&format!("knn {line}")), "query,rank,id,distance\n");
    }
    workspace.run("knn empty.npy queries.fbin -k 2 -o out.ivecs");
    let padded: Vec<u8> = [2i32, -1, -1].iter().flat_map(|word| word.to_le_bytes()).collect();
    assert_eq!(std::fs::read(workspace.path("out.ivecs")).unwrap(), padded.repeat(200));
}

#[test]
fn the_summary_reports_recall_against_a_truth_file() {
    let workspace = with_clouds();
    workspace.run("knn base.npy queries.fbin --strategy exact -k 20 -o truth.ivecs");
    let summary =
        workspace.json("knn base.npy queries.fbin --truth truth.ivecs --shards 3 --recall 0.9");
    for (field, value) in [("rows", 5_000), ("dim", 40), ("queries", 200), ("k", 10), ("shards", 3)]
    {
        assert_eq!(summary[field], value);
    }
    for field in [
        "search_s",
        "verified_per_query",
        "scanned_per_query",
        "build_s",
        "calibrate_s",
        "index_bytes",
    ] {
        assert!(summary[field].as_f64().unwrap() > 0.0, "{field}");
    }
    assert!(summary["recall"].as_f64().unwrap() >= 0.89);

    let starved = workspace
        .json("knn base.npy queries.fbin --truth truth.ivecs --strategy paper --budget 30");
    assert_eq!(starved["strategy"], "paper");
    assert!(starved["verified_per_query"].as_f64().unwrap() <= 40.0);
    assert!(
        starved["recall"].as_f64().unwrap() < 0.6
            && starved["overall_ratio"].as_f64().unwrap() > 1.0
    );
}

#[test]
fn a_variable_forces_the_kernel() {
    let workspace = with_clouds();
    let run = |name: &str| {
        workspace
            .command("knn base.npy queries.fbin --json")
            .env("DBLSH_KERNEL", name)
            .output()
            .unwrap()
    };
    for kernel in Kernel::available() {
        let summary: serde_json::Value =
            serde_json::from_slice(&run(kernel.name()).stdout).unwrap();
        assert_eq!(summary["kernel"], kernel.name());
    }
    assert_eq!(run("abacus").status.code(), Some(2));
}

#[test]
fn a_bad_row_is_named_and_nothing_is_written() {
    let workspace = Workspace::new();
    workspace.save("good.npy", &cloud(1, 50, 2));
    for (bad, flags, cause) in [
        ([1.0, f32::NAN], "", "NaN"),
        ([f32::INFINITY, 1.0], "", "infinite"),
        ([0.0, 0.0], "--metric cosine", "zero vector"),
        ([1e30, 1.0], "", "overflow"),
    ] {
        // Far enough in that results for earlier queries could have been written.
        let mut values = cloud(2, 9_000, 2).to_f32();
        values.extend(bad);
        workspace.save_floats("bad.fbin", 2, &values);
        for files in
            ["bad.fbin good.npy -o out.csv", "good.npy bad.fbin -o out.npy", "good.npy bad.fbin"]
        {
            workspace.refused(&format!("knn {files} {flags}"), 1, &["bad.fbin", "row 9000", cause]);
        }
    }
}

#[test]
fn files_that_do_not_fit_are_named() {
    let workspace = with_clouds();
    workspace.save("narrow.npy", &cloud(3, 4, 39));
    workspace.refused(
        "knn base.npy narrow.npy -o out.csv",
        1,
        &["narrow.npy", "row 0", "39", "base.npy has 40"],
    );

    let whole = std::fs::read(workspace.path("queries.fbin")).unwrap();
    std::fs::write(workspace.path("cut.fbin"), &whole[..8 + 7 * 160 + 10]).unwrap();
    workspace.refused("knn cut.fbin queries.fbin -o out.csv", 1, &["cut.fbin", "row 7", "cut off"]);
    workspace.refused("knn absent.npy queries.fbin", 1, &["absent.npy"]);

    workspace.run("knn base.npy queries.fbin -k 3 -o short.ivecs");
    workspace.refused(
        "knn base.npy queries.fbin --truth short.ivecs",
        1,
        &["short.ivecs", "row 0", "lower -k"],
    );
    workspace.refused(
        "knn base.npy base.npy -k 3 --truth short.ivecs",
        1,
        &["short.ivecs", "5000 queries"],
    );
    workspace.refused(
        "knn queries.fbin queries.fbin -k 3 --truth short.ivecs",
        1,
        &["short.ivecs", "has the id"],
    );
}

#[test]
fn wrong_usage_exits_with_2() {
    let workspace = with_clouds();
    for (flags, words) in [
        ("-k 0", "k must be"),
        ("-k 10001", "k must be"),
        ("--recall 95", "recall must be"),
        ("--recall NaN", "recall must be"),
        ("-c 1", "c must be"),
        ("--metric manhattan", "l2, cosine"),
        ("--trees 0", "trees must be"),
        ("--shards 0", "shards must be"),
        ("--threads 0", "--threads"),
        ("-o base.npy", "replace an input"),
    ] {
        workspace.refused(&format!("knn base.npy queries.fbin {flags}"), 2, &[words]);
    }
}

#[test]
fn a_reader_that_stops_early_is_no_error() {
    let workspace = with_clouds();
    let mut command = workspace.command("knn base.npy base.npy --strategy exact");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[test]
fn the_demo_says_that_its_data_is_generated() {
    let text = Workspace::new().run("demo --rows 3000");
    assert!(
        text.contains("generated") && text.contains("exact") && text.contains("fast"),
        "{text}"
    );
}
