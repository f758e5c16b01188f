//! How much of a record batch's lists of arrays and buffers a field takes up.

use arrow_schema::{DataType, UnionMode};

#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    pub(super) nodes: usize,
    pub(super) buffers: usize,
    /// Arrays of views, whose further buffers each record batch counts for itself.
    pub(super) views: usize,
}

impl Extent {
    /// Adds a field's arrays, by the layouts of Arrow's columnar format.
    pub(super) fn add(&mut self, data_type: &DataType) {
        use DataType::*;
        let (buffers, children): (usize, Vec<_>) = match data_type {
            Null => (0, Vec::new()),
            RunEndEncoded(ends, values) => (0, vec![ends, values]),
            Struct(members) => (1, members.iter().collect()),
            FixedSizeList(item, _) => (1, vec![item]),
            Union(members, mode) => {
                let buffers = if *mode == UnionMode::Sparse { 1 } else { 2 };
                (buffers, members.iter().map(|(_, member)| member).collect())
            }
            List(item) | LargeList(item) | Map(item, _) => (2, vec![item]),
            ListView(item) | LargeListView(item) => (3, vec![item]),
            Utf8 | LargeUtf8 | Binary | LargeBinary => (3, Vec::new()),
            _ => (2, Vec::new()),
        };
        self.nodes += 1;
        self.buffers += buffers;
        self.views += usize::from(matches!(data_type, Utf8View | BinaryView));
        children.into_iter().for_each(|child| self.add(child.data_type()));
    }
}
