//! `import --slice`: processes that each read their own run of the input.

use std::fs;
use std::process::Command;

use dblsh_common::{Payloads, Points};

use crate::jobs::served;
use crate::stories::ids;
use crate::text_id_jobs::{named, save, text};
use crate::workspace::{Workspace, cloud};

fn exported(workspace: &Workspace, name: &str) -> String {
    workspace.run(&format!("export {name} {name}.jsonl"));
    text(workspace, &format!("{name}.jsonl"))
}

#[tokio::test]
async fn slices_together_store_what_one_import_does() {
    let (_server, workspace) = served().await;
    let rows = cloud(1, 500, 3);
    for folder in ["parts", "tables"] {
        fs::create_dir(workspace.path(folder)).unwrap();
    }
    workspace.save("a.npy", &rows);
    workspace.save("a.fbin", &rows);
    let row = |at: usize| [&3i32.to_le_bytes(), rows.row(at)].concat();
    fs::write(workspace.path("a.fvecs"), Vec::from_iter((0..500).flat_map(row))).unwrap();
    fs::write(workspace.path("a.csv"), "0.5,1.5,2.5\n".repeat(300)).unwrap();
    for (at, range) in [0..7, 7..7, 7..400, 400..500].into_iter().enumerate() {
        workspace.save(&format!("parts/{at}.npy"), &rows.slice(range.clone()));
        let payloads = Payloads::from_json(range.clone().map(|row| format!(r#"{{"n":{row}}}"#)));
        let points = named(&format!("doc{at}"), rows.slice(range)).with_payloads(payloads.unwrap());
        save(&workspace, &format!("tables/{at}.parquet"), &points);
    }
    let inputs = [
        "a.npy --first-id 9",
        "a.fvecs",
        "parts",
        "parts/[02].npy",
        "tables",
        "tables/0.parquet tables/1.parquet tables/2.parquet tables/3.parquet",
        "parts/0.npy a.csv parts a.fbin",
    ];
    for (at, input) in inputs.iter().enumerate() {
        let whole = workspace.json(&format!("import whole{at} {input} --no-wait"));
        let imported = (0..7).rev().map(|slice| {
            let line = format!("import sliced{at} {input} --slice {slice}/7 --no-wait");
            workspace.json(&line)["imported"].as_u64().unwrap()
        });
        assert_eq!(whole["imported"], imported.sum::<u64>(), "{input}");
        let [whole, sliced] =
            ["whole", "sliced"].map(|it| exported(&workspace, &format!("{it}{at}")));
        assert!(whole == sliced, "{input}");
    }
    workspace.refused("import c a.npy --slice 0/2 --append", 2, &["--first-id"]);
    workspace.refused("import c - --slice 0/2", 1, &["cannot divide a pipe"]);
}

/// The bytes that a command reads, which the kernel adds to those of the shell that waits for it.
fn bytes_read(workspace: &Workspace, line: &str) -> u64 {
    let (dblsh, mut shell) = (workspace.command(line), Command::new("sh"));
    shell.args(["-c", r#""$0" "$@" && cat /proc/$$/io"#]).arg(dblsh.get_program());
    shell.args(dblsh.get_args()).current_dir(workspace.path(""));
    let output =
        shell.envs(dblsh.get_envs().map(|(name, it)| (name, it.unwrap()))).output().unwrap();
    assert!(output.status.success(), "{line}: {output:?}");
    let counters = String::from_utf8(output.stdout).unwrap();
    counters.lines().find_map(|line| line.strip_prefix("rchar: ")).unwrap().parse().unwrap()
}

#[tokio::test]
async fn eight_slices_read_the_input_about_once() {
    let (server, workspace) = served().await;
    let rows = cloud(1, 24_000, 256);
    workspace.save("all.npy", &rows);
    fs::create_dir(workspace.path("parts")).unwrap();
    for part in 0..12 {
        let range = part * 2_000..(part + 1) * 2_000;
        let points = Points::new(ids(range.start as u64..range.end as u64), rows.slice(range));
        save(&workspace, &format!("parts/{part:02}.parquet"), &points);
    }
    for (name, input) in [("a", "all.npy"), ("b", "parts")] {
        let line = |slice| format!("import {name} {input} --slice {slice}/8 --no-wait");
        let read: u64 = (0..8).map(|slice| bytes_read(&workspace, &line(slice))).sum();
        let size = dblsh_formats::input_bytes(&workspace.path(input), &Default::default());
        let size = size.unwrap().unwrap();
        assert!(read * 10 <= size * 12, "{input}: {read} bytes of {size}");
        assert_eq!(server.client().await.count(name, None).await, Ok(24_000));
    }
}
