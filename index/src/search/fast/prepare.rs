//! A query's coordinates, and its table for reading codes, in each frame.

use super::tier::Tier;
use crate::directory::{Points, Ranking};
use crate::kernels::{PreparedQuery, Table};

/// A chunk of queries, by frame.
pub(super) struct Prepared {
    pub(super) points: Vec<Points>,
    pub(super) tables: Vec<Vec<Table>>,
}

impl Prepared {
    pub(super) fn len(&self) -> usize {
        self.tables[0].len()
    }
}

pub(super) fn prepare(tier: &Tier<'_>, queries: &[PreparedQuery]) -> Prepared {
    let (kernel, rotation, dim) = (tier.kernel(), tier.rotation(), tier.family.settings().dim);
    let mut rotated = vec![0.0; rotation.len()];
    let in_frames = tier.frames.iter().map(|frame| {
        let mut points =
            Points { values: Vec::with_capacity(queries.len() * dim), bases: Vec::new() };
        let tables = queries.iter().map(|query| {
            points.bases.push(match tier.ranking() {
                Ranking::Product => frame.direct_query(tier.frames[0], &query.values, &mut rotated),
                _ => frame.place_query(kernel, &query.values, &mut rotated),
            });
            points.values.extend_from_slice(&rotated[..dim]);
            rotation.apply(kernel, &mut rotated);
            kernel.tabulate(&rotated[..rotation.bits()])
        });
        let tables: Vec<Table> = tables.collect();
        (points, tables)
    });
    let (points, tables) = in_frames.unzip();
    Prepared { points, tables }
}
