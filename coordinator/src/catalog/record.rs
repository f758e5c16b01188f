//! The catalog as a checkpoint stores it.
//!
//! Version 3 is version 2, followed by the cluster's format and each calibration's layout. Version 4
//! is version 3, followed by its additions. Version 5 is version 4, followed by the names of the collections
//! whose ids are text. Version 6 is version 5, followed by aliases and resizes. Each is written only once all nodes read it.

use std::sync::Arc;

use dblsh_common::record::Format;
use dblsh_common::{IdKind, Result};
use dblsh_index::{Layout, SegmentFormat};

use super::state::{Additions, Changing};
use super::{Catalog, version_1};

pub(super) const CATALOG: Format = Format { name: "catalog", magic: *b"DLCT", version: 6 };

pub(super) fn encode(catalog: &Catalog) -> Result<Vec<u8>> {
    let has_additions = catalog.additions != Additions::default();
    let with_text = catalog.collections.values().filter(|it| it.settings.ids == IdKind::Text);
    let with_text = Vec::from_iter(with_text.map(|it| &it.name));
    let is_changing = catalog.changing != Changing::default();
    if catalog.format() == SegmentFormat::Two
        && !has_additions
        && with_text.is_empty()
        && !is_changing
    {
        return Format { version: 2, ..CATALOG }.encode(catalog);
    }
    let calibrations = catalog.collections.values().flat_map(|it| it.calibrations.values());
    let layouts: Vec<Option<Layout>> = calibrations.map(|stamped| stamped.layout).collect();
    let version_3 = (catalog, catalog.format, layouts);
    match has_additions {
        _ if is_changing => {
            CATALOG.encode(&(((version_3, &catalog.additions), with_text), &catalog.changing))
        }
        _ if !with_text.is_empty() => {
            Format { version: 5, ..CATALOG }.encode(&((version_3, &catalog.additions), with_text))
        }
        true => Format { version: 4, ..CATALOG }.encode(&(version_3, &catalog.additions)),
        false => Format { version: 3, ..CATALOG }.encode(&version_3),
    }
}

pub(super) fn decode(record: &[u8]) -> Result<Catalog> {
    type Version3 = (Catalog, u32, Vec<Option<Layout>>);
    let mut changing = Changing::default();
    let (((mut catalog, format, layouts), additions), with_text): ((Version3, _), Vec<String>) =
        match Format::version_of(record) {
            1 => return CATALOG.decode::<version_1::Catalog>(record).map(Catalog::from),
            2 => return CATALOG.decode(record),
            3 => ((CATALOG.decode(record)?, Additions::default()), Vec::new()),
            4 => (CATALOG.decode(record)?, Vec::new()),
            5 => CATALOG.decode(record)?,
            _ => {
                let version_5;
                (version_5, changing) = CATALOG.decode(record)?;
                version_5
            }
        };
    let calibrations =
        catalog.collections.values_mut().flat_map(|it| Arc::make_mut(it).calibrations.values_mut());
    calibrations.zip(layouts).for_each(|(stamped, layout)| Arc::make_mut(stamped).layout = layout);
    for name in with_text {
        catalog
            .collections
            .entry(name)
            .and_modify(|it| Arc::make_mut(it).settings.ids = IdKind::Text);
    }
    Ok(Catalog { format, additions, changing, ..catalog })
}

#[cfg(test)]
mod tests {
    use dblsh_common::{Dtype, IndexSettings, Metric, NodeId};

    use super::super::Change;
    use super::*;

    #[test]
    fn a_collection_keeps_the_kind_of_its_ids_through_the_log_and_a_checkpoint() {
        let (mut catalog, name) = (Catalog::default(), "c".to_owned());
        let settings = IndexSettings::new(2, Dtype::F32, Metric::L2);
        let change =
            Change::CreateWithTextIds { name, id: 1, settings, family_checksum: 0, shards: vec![] };
        let change = super::super::CHANGE.encode(&change).unwrap();
        catalog.apply(super::super::CHANGE.decode(&change).unwrap());

        let decoded = decode(&encode(&catalog).unwrap()).unwrap();
        assert_eq!(decoded.collection("c").unwrap().settings.ids, IdKind::Text);
        assert_eq!(decoded, catalog);
    }

    #[test]
    fn the_version_rises_only_once_every_worker_was_seen_to_read_it() {
        let mut catalog = Catalog::default();
        let settings = IndexSettings::new(2, Dtype::F32, Metric::L2);
        catalog.apply(Change::Create {
            name: "c".into(),
            id: 1,
            settings,
            family_checksum: 0,
            shards: vec![],
        });
        catalog.apply(Change::Join { worker: NodeId(7), address: "a:1".into() });
        for (workers, version) in [(vec![], 2), (vec![NodeId(7)], 3), (vec![NodeId(7)], 4)] {
            catalog.apply(Change::Upgrade { format: version.max(3), workers });
            let layout = Some(Layout { overlap: 1.5, outdated: 0.0 });
            let (collection, calibration) = (1, Arc::default());
            let change = match version {
                2 => Change::Calibrated { collection, calibration },
                _ => Change::CalibratedFor { collection, calibration, layout },
            };
            let change = super::super::CHANGE.encode(&change).unwrap();
            catalog.apply(super::super::CHANGE.decode(&change).unwrap());

            let record = encode(&catalog).unwrap();
            assert_eq!(
                (Format::version_of(&record), decode(&record).as_ref()),
                (version, Ok(&catalog))
            );
            assert_eq!(
                catalog.collection("c").unwrap().calibrations[&0].layout,
                layout.filter(|_| version >= 3)
            );
        }
    }
}
