//! Jobs that are interrupted, or whose collection, input or output is not what they began with.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::background::Background;
use crate::jobs::served;
use crate::stories::eventually;
use crate::text_id_jobs::text;
use crate::workspace::{Workspace, cloud, files_under};

/// An import stops at this row, by when it has stored some batches.
const BAD_ROW: usize = 9_000;

fn save_with_a_bad_row(workspace: &Workspace, seed: u64) {
    let mut values = cloud(seed, 10_000, 256).to_f32();
    values[BAD_ROW * 256] = f32::NAN;
    workspace.save_floats("rows.npy", 256, &values);
}

fn import_until_the_bad_row(workspace: &Workspace, flags: &str) {
    let output = workspace.command(&format!("import c rows.npy {flags}")).output().unwrap();
    assert!(String::from_utf8(output.stderr).unwrap().contains("rows are stored"));
}

#[tokio::test]
async fn a_resumed_import_skips_only_rows_that_are_still_stored() {
    let (_server, workspace) = served().await;
    save_with_a_bad_row(&workspace, 1);
    let resume = || workspace.json("import c rows.npy --resume --skip-bad-rows --no-wait");
    import_until_the_bad_row(&workspace, "");
    let all = resume()["resumed_rows"].as_u64().unwrap();

    import_until_the_bad_row(&workspace, "");
    workspace.run(&format!("delete c --ids {}", all - 1));
    let summary = resume();
    assert!((1..all).contains(&summary["resumed_rows"].as_u64().unwrap()), "{summary}");
    assert_eq!(workspace.run("count c").trim(), "9999");
}

#[tokio::test]
async fn an_import_does_not_resume_with_other_input_or_flags() {
    let (_server, workspace) = served().await;
    let resume = "import c rows.npy --resume --skip-bad-rows --no-wait";
    save_with_a_bad_row(&workspace, 1);
    import_until_the_bad_row(&workspace, "");
    assert!(workspace.says(&format!("{resume} --first-id 1")).contains("the flags have changed"));

    import_until_the_bad_row(&workspace, "");
    save_with_a_bad_row(&workspace, 2);
    let said = workspace.says(resume);
    assert!(said.contains("the input has changed") && said.contains("imported 9999"), "{said}");

    import_until_the_bad_row(&workspace, "--append");
    save_with_a_bad_row(&workspace, 3);
    workspace.refused(&format!("{resume} --append"), 1, &["has changed", "--first-id 10001"]);
}

#[tokio::test]
async fn an_import_does_not_carry_on_into_a_new_collection() {
    let (server, workspace) = served().await;
    workspace.run("create c --dim 1");
    let mut command = workspace.command("import c - --format fvecs");
    let piped = std::process::Stdio::piped;
    let mut job = command.stdin(piped()).stderr(piped()).spawn().unwrap();
    let (mut input, client) = (job.stdin.take().unwrap(), server.client().await);
    let rows = [1i32.to_le_bytes(), 1f32.to_le_bytes()].concat().repeat(100_000);
    let mut send = || std::io::Write::write_all(&mut input, &rows);
    eventually("rows arrive", async || send().is_ok() && client.count("c", None).await != Ok(0))
        .await;
    workspace.run("drop c");
    workspace.run("create c --dim 1");
    // The job may have failed already.
    drop(send());
    drop(input);
    let output = job.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    assert_eq!(client.count("c", None).await, Ok(0));
}

#[tokio::test]
async fn a_signal_leaves_a_job_to_be_resumed() {
    let workspace = Workspace::new();
    workspace.save("rows.npy", &cloud(1, 40_000, 8));
    let line = "graph rows.npy -k 2 --strategy exact --threads 1 -o graph.csv";
    let job = Background::start(&workspace, line);
    let journal = workspace.path("graph.csv.resume");
    eventually("a batch is answered", async || journal.metadata().is_ok_and(|it| it.len() > 9_999))
        .await;
    job.signal("TERM");
    assert!(job.ends_by(15).await.contains("interrupted"));
    assert_eq!(files_under(&workspace.path(""), ""), [journal, workspace.path("rows.npy")]);

    assert!(workspace.json(&format!("{line} --resume"))["resumed_queries"].as_u64() > Some(0));
    assert!(text(&workspace, "graph.csv") == workspace.run("graph rows.npy -k 2 --strategy exact"));
}

#[tokio::test]
async fn a_job_fails_if_its_file_changes_after_it_was_indexed() {
    for command in ["graph rows", "knn rows queries.npy", "dedup rows --max-distance 9"] {
        let workspace = Workspace::new();
        fs::create_dir(workspace.path("rows")).unwrap();
        for name in ["rows/a.npy", "queries.npy"] {
            workspace.save(name, &cloud(1, 40_000, 32));
        }
        let line = format!("{command} --strategy exact --threads 1 -o out.csv");
        let job = Background::start(&workspace, &line);
        eventually("the file is indexed", async || workspace.path("out.csv.resume").exists()).await;
        job.signal("STOP");
        workspace.save("rows/b.npy", &cloud(2, 1, 32));
        job.signal("CONT");
        job.ends(1, "rows: it has changed since the job began").await;
        assert!(!workspace.path("out.csv").exists());
    }
}

#[tokio::test]
async fn an_import_fails_if_a_part_is_added_while_it_runs() {
    let (server, workspace) = served().await;
    fs::create_dir(workspace.path("rows")).unwrap();
    workspace.save("rows/a.npy", &cloud(1, 20_000, 256));
    let mut job = Background::start(&workspace, "import c rows");
    job.await_saying("created").await;
    server.signal("STOP");
    workspace.save("rows/b.npy", &cloud(2, 1, 256));
    server.signal("CONT");
    job.ends(1, "rows: it has changed since the job began").await;
}

#[tokio::test]
async fn an_output_spares_inputs_backups_and_permissions() {
    let (_server, workspace) = served().await;
    fs::create_dir(workspace.path("base")).unwrap();
    for name in ["base/0.npy", "base/1.npy", "queries.npy"] {
        workspace.save(name, &cloud(1, 20, 4));
    }
    for job in ["knn base queries.npy", "knn queries.npy base/*.npy", "graph base"] {
        workspace.refused(&format!("{job} -o base/1.npy"), 2, &["would replace an input"]);
    }

    workspace.run("import c base");
    workspace.run("backup c kept");
    std::os::unix::fs::symlink(workspace.path("kept/manifest"), workspace.path("link.csv"))
        .unwrap();
    workspace.refused("export c link.csv", 1, &["belongs to a backup"]);

    let private = workspace.path("private.csv");
    fs::write(&private, "").unwrap();
    fs::set_permissions(&private, fs::Permissions::from_mode(0o640)).unwrap();
    for job in ["search c queries.npy -o", "export c"] {
        workspace.run(&format!("{job} private.csv"));
        assert_eq!(private.metadata().unwrap().permissions().mode() & 0o777, 0o640);
    }
}
