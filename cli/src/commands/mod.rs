//! The subcommands.

mod backup;
mod changes;
mod collections;
mod completions;
mod copy;
mod dedup;
mod demo;
mod drain;
mod get;
mod graph;
mod import;
mod knn;
mod points;
mod ready;
mod recover;
mod search;
mod server;
mod status;
mod survey;

use crate::failure::Outcome;

/// Defines the subcommands, each with an example for its `--help`.
macro_rules! commands {
    ($($(#[doc = $doc:literal])+ $name:ident($arguments:ty) = $example:literal;)+) => {
        #[derive(clap::Subcommand)]
        pub(crate) enum Command {$(
            $(#[doc = $doc])+
            #[command(after_help = concat!("Example:\n  dblsh ", $example))]
            $name($arguments),
        )+}

        impl Command {
            pub(crate) fn run(self) -> Outcome {
                match self {
                    $(Self::$name(command) => command.run(),)+
                }
            }
        }
    };
}

commands! {
    /// Search generated data in a local cluster, and compare recall and speed with the exact scan
    Demo(demo::Demo) = "demo --rows 500000";
    /// Find the nearest rows of one file for each row of another, without a server
    Knn(knn::Knn) = "knn base.npy queries.npy -k 10 --recall 0.99 -o neighbours.csv";
    /// Find the nearest other rows of every row of a file or a collection
    Graph(graph::Graph) = "graph embeddings.parquet -k 15 -o graph.parquet";
    /// Find the rows of a file or a collection that are near-duplicates of a preferred row
    Dedup(dedup::Dedup) = "dedup embeddings.parquet --metric cosine --max-distance 0.05 -o duplicates.csv";
    /// Run a whole cluster in one process
    Serve(server::Serve) = "serve --data ./data";
    /// Run one coordinator of a cluster
    Coordinator(server::Coordinator) = "coordinator --data ./data --listen a:7700 --peers a:7700,b:7700,c:7700";
    /// Run one worker of a cluster
    Worker(server::Worker) = "worker --data ./data --listen d:7700 --join a:7700,b:7700,c:7700";
    /// Create an empty collection
    Create(collections::Create) = "create images --dim 512 --metric cosine --shards 8";
    /// Add the rows of files to a collection, creating it if it is missing
    Import(import::Import) = "import images embeddings/ --metric cosine";
    /// Find the nearest rows of a collection for each row of a file, or for stored points
    Search(search::Search) = "search images queries.npy -k 10 -o neighbours.parquet --audit 200";
    /// Calibrate a collection on your own queries, for searches that are not audited yet
    Tune(collections::Tune) = "tune images captions.npy";
    /// Count the points of a collection, or those that match a filter
    Count(points::Count) = r#"count products --filter '{"price": {"$lt": 10}}'"#;
    /// Print points by id or by filter, as JSON Lines
    Get(get::Get) = "get products --ids 7,8 --no-vector";
    /// List the payload fields of a collection, with their types
    Fields(survey::Fields) = "fields products";
    /// Count the points that have each value of a payload field
    Facet(survey::Facet) = r#"facet products colour --filter '{"in_stock": true}'"#;
    /// Delete points by id or by filter
    Delete(points::Delete) = r#"delete products --filter '{"in_stock": false}'"#;
    /// Erase deleted and replaced points from the files of every replica
    Purge(points::Purge) = "purge products";
    /// Set or remove payload fields of points, by id or by filter
    Update(points::Update) = r#"update products --ids 7,8 --set '{"in_stock": false}' --unset discount"#;
    /// Write the points of a collection to a file
    Export(points::Export) = "export images images.parquet";
    /// Copy a collection to a folder or to S3, while writes go on
    Backup(backup::Backup) = "backup images s3://backups/images/monday";
    /// Create a collection from a backup
    Restore(backup::Restore) = "restore images s3://backups/images/monday --shards 16";
    /// Change a collection's shards or replicas, while reads and writes go on
    Resize(changes::Resize) = "resize images --shards 16 --replicas 3";
    /// Give a collection a second name, or switch that to another collection in one step
    Alias(changes::Alias) = "alias images images-v2";
    /// List the collections
    List(collections::List) = "list --url a:7700,b:7700,c:7700";
    /// Show the nodes and shards, and what is wrong with them
    Status(status::Status) = "status";
    /// Wait until servers are ready, as a health check does
    Ready(ready::Ready) = "ready --url https://localhost:7700 --retry-for 0";
    /// Remove a collection and its rows for good
    Drop(collections::Remove) = "drop images";
    /// Move everything off a worker, or remove a coordinator, so that it can be stopped for good
    Drain(drain::Drain) = "drain d:7700";
    /// Bring back shards, or the catalog, from one replica after most are lost; writes may be lost
    Recover(recover::Recover) = "recover images";
    /// Copy one file into or out of a container, whose image has no other tool for that
    Copy(copy::CopyFile) = "copy - /files/base/rows.npy < rows.npy";
    /// Print a script with which a shell completes dblsh's commands and flags
    Completions(completions::Completions) = "completions bash > ~/.local/share/bash-completion/completions/dblsh";
}

impl Command {
    /// Whether it goes through rows step by step, and has something to put in order if it is stopped.
    pub(crate) fn is_job(&self) -> bool {
        use Command::{Backup, Dedup, Export, Graph, Import, Knn, Restore, Search};
        matches!(
            self,
            Knn(_)
                | Graph(_)
                | Dedup(_)
                | Import(_)
                | Search(_)
                | Export(_)
                | Backup(_)
                | Restore(_)
        )
    }
}
