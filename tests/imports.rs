//! What an import replaces, repeats, appends and leaves out.

use std::fs;

use dblsh_client::PointId;
use dblsh_common::Vectors;
use serde_json::{Value, json};

use crate::jobs::served;
use crate::stories::contents;
use crate::text_id_jobs::json_lines;
use crate::workspace::{Workspace, cloud};

fn counts(workspace: &Workspace, line: &str) -> Value {
    let summary = workspace.json(line);
    ["imported", "replaced", "repeated_ids", "rows"].map(|field| summary[field].clone()).into()
}

#[tokio::test]
async fn replaced_points_and_repeated_ids_are_told_apart() {
    let (_server, workspace) = served().await;
    for (name, prefix) in [("numbers", ""), ("texts", "doc-")] {
        let save = |file: &str, ids: &[u64]| {
            let rows = String::from_iter(ids.iter().map(|id| format!("{prefix}{id},[0.5]\n")));
            fs::write(workspace.path(file), format!("id,vector\n{rows}")).unwrap();
        };
        save("a.csv", &[1, 2, 2, 3, 3, 3]);
        save("b.csv", &[3, 4]);
        save("c.csv", &[4, 3, 5]);
        assert_eq!(
            counts(&workspace, &format!("import {name} a.csv --shards 2")),
            json!([6, 0, 3, 3])
        );
        assert_eq!(counts(&workspace, &format!("import {name} b.csv c.csv")), json!([5, 1, 2, 5]));
        let part = |part| counts(&workspace, &format!("import {name} a.csv --part {part}/2"));
        let parts = [part(0), part(1)];
        let sum = |at: usize| parts.iter().map(|part| part[at].as_u64().unwrap()).sum::<u64>();
        assert_eq!([0, 1, 2].map(sum), [6, 3, 3]);
    }
}

#[tokio::test]
async fn one_file_with_text_ids_makes_all_text_and_a_collection_keeps_its_kind() {
    let (_server, workspace) = served().await;
    fs::write(workspace.path("plain.csv"), "id,vector\n7,[1]\n").unwrap();
    fs::write(workspace.path("padded.csv"), "id,vector\n007,[2]\n").unwrap();
    assert_eq!(workspace.json("import texts plain.csv padded.csv")["rows"], 2);
    assert_eq!(workspace.json("import numbers plain.csv padded.csv --ids number")["rows"], 1);
    assert_eq!(counts(&workspace, "import texts plain.csv"), json!([1, 1, 0, 2]));
    assert_eq!(counts(&workspace, "import numbers padded.csv"), json!([1, 1, 0, 1]));
    workspace.refused("import numbers padded.csv --ids text", 1, &["number", "text"]);
    workspace.refused("delete numbers --ids a", 2, &["not a whole number"]);
}

#[tokio::test]
async fn rows_without_ids_are_appended_or_replace_with_a_warning() {
    let (_server, workspace) = served().await;
    workspace.save("rows.npy", &cloud(1, 6, 2));
    for ids in ["number", "text"] {
        let import = format!("import {ids} rows.npy --ids {ids}");
        assert!(!workspace.says(&format!("{import} --first-id 95")).contains("warning"));
        assert!(!workspace.says(&import).contains("warning"));
        assert_eq!(counts(&workspace, &format!("{import} --append")), json!([6, 0, 0, 18]));
        assert_eq!(workspace.says(&import).matches("--append").count(), 1);
        assert_eq!(counts(&workspace, &import), json!([6, 6, 0, 18]));
        assert!(workspace.says(&format!("{import} --part 0/1")).contains("--append"));
        assert!(workspace.says(&format!("delete {ids} --ids 101,106,107")).contains("deleted 2"));
    }
    workspace.refused("import number rows.npy --append --part 0/2", 2, &["--first-id"]);
    workspace.refused("import number rows.npy --append --first-id 1", 2, &["--first-id"]);
    workspace.run(&format!("import number rows.npy --first-id {}", u64::MAX - 5));
    workspace.refused("import number rows.npy --append", 1, &["highest id"]);
}

/// Rows of more than one batch and one page, each marked with its number. The last is NaN.
fn save_with_a_bad_end(workspace: &Workspace, name: &str) {
    let mut values = vec![0.5; 1_500 * 2_048];
    values.chunks_mut(2_048).zip(0..).for_each(|(row, number)| row[0] = number as f32);
    *values.last_mut().unwrap() = f32::NAN;
    workspace.save_floats(name, 2_048, &values);
}

#[tokio::test]
async fn an_interrupted_append_keeps_its_ids_and_spares_those_of_others() {
    let (server, workspace) = served().await;
    save_with_a_bad_end(&workspace, "rows.npy");
    workspace.save_floats("other.npy", 2_048, &[9.0; 2_048]);
    workspace.run("import c other.npy --first-id 99 --no-wait");
    let append = "import c rows.npy --append --no-wait";
    let fails = |line: &str| {
        let output = workspace.command(line).output().unwrap();
        assert!(!output.status.success());
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(fails(append).contains("--first-id 100"));
    let resumed = workspace.json(&format!("{append} --resume --skip-bad-rows"));
    assert!(resumed["resumed_rows"].as_u64().unwrap() > 0, "{resumed}");
    assert_eq!([&resumed["skipped"], &resumed["replaced"], &resumed["rows"]], [1, 0, 1_500]);
    let points = contents(&server.client().await, "c").await;
    assert!(points.iter().skip(1).all(|(id, row)| id.0 == 100 + row[0] as u64));

    assert!(fails(append).contains("numbering the rows from 1599"));
    workspace.run("import c other.npy --append --no-wait");
    assert!(fails(&format!("{append} --skip-bad-rows")).contains("another point has been stored"));
}

#[tokio::test]
async fn skipped_rows_are_listed_and_the_others_keep_their_numbers() {
    let (server, workspace) = served().await;
    let rows = "vector,n\n,0\n\"[1,0]\",1\n\"[0,0]\",2\n\"[nan,1]\",3\n\"[0,1]\",4\n\"[0,0]\",5\n";
    fs::write(workspace.path("rows.csv"), rows).unwrap();
    workspace.refused("import c rows.csv --metric cosine", 1, &["row 0"]);
    let said = workspace.says("import c rows.csv rows.csv --metric cosine --skip-bad-rows");
    for words in ["rows.csv: row 0 (line 2)", "row 3 (line 5)", "NaN", "zero", "skipped 8 bad"] {
        assert!(said.contains(words), "{said}");
    }
    assert!(contents(&server.client().await, "c").await.into_keys().eq([1, 4, 7, 10].map(PointId)));

    for command in ["knn rows.csv rows.csv --metric cosine", "search c rows.csv"] {
        let search = format!("{command} -k 1 --skip-bad-rows");
        assert_eq!(workspace.run(&search), "query,rank,id,distance\n1,0,1,0.0\n4,0,4,0.0\n");
        workspace.run(&format!("{search} --with-payload -o out.jsonl"));
        assert_eq!(json_lines(&workspace, "out.jsonl")[1]["payload"], json!({"n": 4}));
        workspace.run(&format!("{search} -o out.npy"));
        assert_eq!(lengths(&workspace, "out.npy"), [0, 1, 0, 0, 1, 0]);
        for truth in ["out.npy", "out.jsonl"] {
            let summary = workspace.json(&format!("{search} --truth {truth}"));
            assert_eq!([&summary["queries"], &summary["skipped_queries"]], [2, 4]);
            assert_eq!(summary["recall"], 1.0);
        }
    }
    let parts = [0, 1].map(|part| {
        workspace
            .run(&format!("search c rows.csv -k 1 --skip-bad-rows --part {part}/2 -o part.ivecs"));
        lengths(&workspace, "part.ivecs")
    });
    assert_eq!(parts.concat(), [0, 1, 0, 0, 1, 0]);
}

/// The number of neighbours in each row of positional results.
fn lengths(workspace: &Workspace, name: &str) -> Vec<usize> {
    dblsh_formats::read_truth(&workspace.path(name)).unwrap().iter().map(Vec::len).collect()
}

#[tokio::test]
async fn an_output_in_the_folder_of_queries_is_no_query() {
    let (_server, workspace) = served().await;
    fs::create_dir(workspace.path("queries")).unwrap();
    workspace.save("queries/a.npy", &cloud(1, 5, 2));
    workspace.run("import c queries");
    for command in ["search c", "knn queries"] {
        for output in ["queries/out.csv", "queries/out.npy", "./queries/out.trec"] {
            for _ in 0..2 {
                assert_eq!(workspace.json(&format!("{command} queries -o {output}"))["queries"], 5);
            }
            fs::remove_file(workspace.path(output)).unwrap();
        }
        workspace.refused(&format!("{command} queries -o queries/a.npy"), 2, &["replace an input"]);
    }
}

#[tokio::test]
async fn an_export_to_npz_is_refused_only_for_payloads_that_it_would_lose() {
    let (_server, workspace) = served().await;
    fs::write(workspace.path("rows.csv"), "id,vector,tag\n1,[1],a\n2,[2],\n").unwrap();
    workspace.run("import c rows.csv");
    workspace.refused("export c out.npz", 1, &["--no-payload"]);
    workspace.run(r#"export c out.npz --filter {"$id":2}"#);
    workspace.run("delete c --ids 1");
    workspace.run("export c out.npz");
    let mut reader = dblsh_formats::VectorReader::open(&workspace.path("out.npz")).unwrap();
    let expected = Vectors::from_f32(1, &[2.0]).unwrap();
    assert_eq!(reader.next_batch(9).unwrap().unwrap().vectors, expected);
}
