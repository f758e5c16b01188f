//! An immutable segment, read in place from its image.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use bytemuck::Pod;
use dblsh_common::{Error, Filter, IdKind, IndexSettings, Payloads, PointId, Result, Vectors};

use super::build::{BuildOptions, build};
use super::columns::{self, Columns};
use super::image::Image;
use super::sections::{DIRECTORY_FORMAT, HEADER_FORMAT, Header, Section};
use super::trees::{self, PER_TREE, Trees};
use super::{NewRows, RowId, RowIds, SegmentFormat, format_2, id_filter, matching, vector_table};
use crate::HashFamily;
use crate::directory::Directory;
use crate::frame::Frame;
use crate::guard::guarded;
use crate::kernels::{Packed, block_bytes};
use crate::tree::{Leaves, PackedTree};

/// Filters whose matches a segment keeps, since an application tends to repeat a few.
const REMEMBERED_FILTERS: usize = 4;

/// A filter's fingerprint, and a bit for each row.
type Matches = ([u64; 2], Arc<[u64]>);

/// Rows that no longer change, clustered into leaves, with a RaBitQ code of each.
pub struct SealedSegment {
    image: Image,
    /// Where in the image each [`Section`] is, if it is there.
    sections: [Option<usize>; Section::ALL.len()],
    path: Option<PathBuf>,
    settings: IndexSettings,
    code_bits: usize,
    frame: Frame,
    directory: Directory,
    /// The paper's trees, unless the image has them.
    trees: OnceLock<Result<Image>>,
    /// The table of vectors, unless the image has it.
    vector_table: OnceLock<Vec<u32>>,
    /// The latest first.
    recent_matches: Mutex<VecDeque<Matches>>,
}

impl SealedSegment {
    /// Indexes rows, whose ids must differ, in memory.
    pub fn build(family: &HashFamily, ids: &[PointId], vectors: &Vectors) -> Result<Self> {
        Self::of_rows(family, NewRows::numbered(ids, vectors, &Payloads::default()))
    }

    /// [`Self::build`] for points with payloads, and with ids of either kind.
    pub fn build_points(family: &HashFamily, points: &dblsh_common::Points) -> Result<Self> {
        Self::of_rows(family, NewRows::of(points))
    }

    /// [`Self::build`] for rows that have payloads.
    #[deprecated(note = "use `build_points`")]
    pub fn build_with_payloads(
        family: &HashFamily,
        ids: &[PointId],
        vectors: &Vectors,
        payloads: &Payloads,
    ) -> Result<Self> {
        Self::of_rows(family, NewRows::numbered(ids, vectors, payloads))
    }

    pub(crate) fn of_rows(family: &HashFamily, rows: NewRows<'_>) -> Result<Self> {
        rows.check(family.settings())?;
        Self::of_checked_rows(family, rows, &BuildOptions::default())
    }

    pub(crate) fn of_checked_rows(
        family: &HashFamily,
        rows: NewRows<'_>,
        options: &BuildOptions,
    ) -> Result<Self> {
        Self::from_image(family, build(family, rows, options)?, None)
    }

    /// Maps a file that [`Self::save`] wrote with the same family. A damaged file is refused.
    pub fn open(family: &HashFamily, path: &Path) -> Result<Self> {
        let image = Image::map(path)?;
        let segment = image.verify().and_then(|()| Self::from_image(family, image, Some(path)));
        segment.map_err(|error| error.context(path.display()))
    }

    /// The file that the segment was opened from.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// Writes the segment to a file, durably, and whole or not at all.
    pub fn save(&self, path: &Path) -> Result<()> {
        guarded(|| self.check_readable(), || self.image.save(path))
    }

    /// Saves the segment, and exchanges its memory for a mapping of the file.
    pub fn into_file(self, path: &Path) -> Result<Self> {
        self.save(path)?;
        Ok(Self { image: Image::map(path)?, path: Some(path.to_owned()), ..self })
    }

    /// Reads the segment's file through again, and fails if it has been damaged since it was opened.
    pub fn verify(&self) -> Result<()> {
        self.naming_the_file(self.image.verify())
    }

    /// [`Self::verify`], for what the disk holds and not what the system has cached of it. It leaves
    /// the same pages in the cache.
    pub fn verify_on_disk(&self) -> Result<()> {
        self.check_readable()?;
        self.naming_the_file(self.path().map_or(Ok(()), |path| self.image.verify_on_disk(path)))
    }

    /// Fails if its file, or that of its trees, has been cut short or has failed a read.
    pub(crate) fn check_readable(&self) -> Result<()> {
        self.naming_the_file(self.images().try_for_each(Image::check_readable))
    }

    /// Its own, and that of the paper's trees if they have been built.
    pub(super) fn images(&self) -> impl Iterator<Item = &Image> {
        std::iter::once(&self.image).chain(self.trees.get().into_iter().flatten())
    }

    /// The segment's size, less that of the vectors and payloads themselves.
    pub fn index_bytes(&self) -> usize {
        self.images().map(Image::len).sum::<usize>()
            - self.rows().bytes.len()
            - self.payload_text().len()
    }

    /// The format that the segment is stored in.
    pub fn format(&self) -> SegmentFormat {
        self.image.format()
    }

    fn from_image(family: &HashFamily, image: Image, path: Option<&Path>) -> Result<Self> {
        let (settings, format) = (*family.settings(), image.format());
        let sections = std::array::from_fn(|index| {
            let (section, name) = Section::ALL[index];
            match format {
                SegmentFormat::Two => format_2::position(section, settings.trees)
                    .filter(|&at| at < image.section_count()),
                _ => image.index_of(name),
            }
        });
        let record =
            |section: Section| sections[section as usize].map_or(&[][..], |at| image.section(at));
        let mut header: Header = image.guarded(|| HEADER_FORMAT.decode(record(Section::Header)))?;
        header.settings.ids = match (record(Section::Ids), record(Section::IdText)) {
            ([], _) => settings.ids,
            (_, []) => IdKind::Number,
            _ => IdKind::Text,
        };
        if (header.settings, header.family_checksum, header.code_bits)
            != (settings, family.checksum(), family.rotation(format).bits())
            || (format == SegmentFormat::Two && !format_2::has_all_sections(&image, settings.trees))
        {
            return Err(Error::damaged("the segment belongs to a collection with other settings"));
        }
        let directory = image.guarded(|| match format {
            SegmentFormat::Two => Ok(format_2::directory(family.kernel(), &settings, &image)),
            _ => DIRECTORY_FORMAT.decode(record(Section::Directory)),
        })?;
        Ok(Self {
            image,
            sections,
            path: path.map(Path::to_owned),
            settings,
            code_bits: header.code_bits,
            frame: Frame::new(header.frame_centre, header.frame_scale),
            directory,
            trees: OnceLock::new(),
            vector_table: OnceLock::new(),
            recent_matches: Mutex::default(),
        })
    }

    fn section<T: Pod>(&self, section: Section) -> &[T] {
        self.sections[section as usize].map_or(&[], |at| self.image.section(at))
    }

    fn section_at_random(&self, section: Section) -> &[u8] {
        self.sections[section as usize].map_or(&[], |at| self.image.section_at_random(at))
    }

    fn naming_the_file(&self, outcome: Result<()>) -> Result<()> {
        self.path().map_or(Ok(()), |path| outcome.map_err(|error| error.context(path.display())))
    }

    /// Whether it holds its shard's rows of one region of space, and not those of one time.
    pub(crate) fn is_region(&self) -> bool {
        !self.section::<u8>(Section::Region).is_empty()
    }

    pub(crate) fn ids(&self) -> &[u64] {
        self.section(Section::Ids)
    }

    pub(crate) fn row_ids(&self) -> RowIds<'_> {
        let (text, ends) = (self.section(Section::IdText), self.section(Section::IdTextEnds));
        RowIds { numbers: self.ids(), text, ends }
    }

    pub(crate) fn rows(&self) -> Packed<'_> {
        Packed {
            dtype: self.settings.dtype,
            dim: self.settings.dim,
            bytes: self.section(Section::Vectors),
            weights: self.section(Section::Weights),
        }
    }

    /// [`Self::rows`], for reading a few of them.
    pub(crate) fn rows_at_random(&self) -> Packed<'_> {
        Packed { bytes: self.section_at_random(Section::Vectors), ..self.rows() }
    }

    /// Looks up which of these rows' vectors can be read without waiting for the disk.
    pub(crate) fn vectors_in_memory<'a>(
        &'a self,
        positions: Range<usize>,
        scratch: &'a mut Vec<u8>,
    ) -> impl Fn(usize) -> bool + 'a {
        let (at, bytes) = self.vector_bytes(positions);
        let is_in_memory = self.image.in_memory(at, bytes, scratch);
        move |position| is_in_memory(self.vector_bytes(position..position + 1).1)
    }

    /// The first row that starts in a later extent of the file than this one does.
    pub(crate) fn extent_end(&self, position: usize) -> usize {
        let (at, bytes) = self.vector_bytes(position..position + 1);
        self.image.extent(at, bytes.start).end.div_ceil(bytes.len())
    }

    /// Reads and checks the extent in which this row starts.
    pub(crate) fn read_extent(&self, position: usize) -> Result<()> {
        let (at, bytes) = self.vector_bytes(position..position + 1);
        self.naming_the_file(self.image.read_extent(at, bytes.start))
    }

    /// Has the system start to read these rows' vectors.
    pub(crate) fn read_ahead(&self, positions: Range<usize>) {
        let (at, bytes) = self.vector_bytes(positions);
        self.image.read_ahead(at, bytes);
    }

    /// Fails if these rows' vectors are damaged. Before format 3, only [`Self::verify`] can tell.
    pub(crate) fn verify_vectors(&self, positions: Range<usize>) -> Result<()> {
        let (at, bytes) = self.vector_bytes(positions);
        self.naming_the_file(self.image.verify_part(at, bytes))
    }

    /// [`Self::verify_vectors`] for one row's vector, payload and text id.
    pub(crate) fn verify_row(&self, position: usize) -> Result<()> {
        let ends = self.row_ids().ends;
        let id = (position < ends.len()).then(|| columns::span(ends, position..position + 1));
        for (section, bytes) in
            [(Section::PayloadText, self.payload_span(position)), (Section::IdText, id)]
        {
            if let Some((at, bytes)) =
                self.sections[section as usize].zip(bytes.filter(|it| !it.is_empty()))
            {
                self.naming_the_file(self.image.verify_part(at, bytes))?;
            }
        }
        self.verify_vectors(position..position + 1)
    }

    fn vector_bytes(&self, positions: Range<usize>) -> (usize, Range<usize>) {
        let (at, row_bytes) = (self.sections[Section::Vectors as usize], self.settings.row_bytes());
        (at.unwrap_or(0), positions.start * row_bytes..positions.end * row_bytes)
    }

    pub(crate) fn frame(&self) -> &Frame {
        &self.frame
    }

    /// The positions, sorted by id.
    pub(crate) fn by_id(&self) -> &[u32] {
        self.section(Section::ById)
    }

    pub(super) fn payload_span(&self, position: usize) -> Option<Range<usize>> {
        let ends: &[u64] = self.section(Section::PayloadEnds);
        (position < ends.len()).then(|| columns::span(ends, position..position + 1))
    }

    pub(crate) fn payload(&self, position: usize) -> Option<&str> {
        let span = self.payload_span(position)?;
        str::from_utf8(self.payload_text().get(span)?).ok().filter(|payload| !payload.is_empty())
    }

    pub(crate) fn payload_text(&self) -> &[u8] {
        self.section_at_random(Section::PayloadText)
    }

    pub(super) fn columns(&self) -> Columns<'_> {
        Columns(std::array::from_fn(|index| self.section(Section::OF_PAYLOADS[2 + index])))
    }

    /// A bit for each row, set if it matches.
    pub(crate) fn matches(&self, filter: &Filter) -> Result<Arc<[u64]>> {
        let recent = || self.recent_matches.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, matches)) = recent().iter().find(|recent| recent.0 == filter.fingerprint())
        {
            return Ok(matches.clone());
        }
        let ids = (self.row_ids(), Some(self.by_id()));
        let matches: Arc<[u64]> = matching::by_columns(
            filter.predicate(),
            (self.columns(), &|it| self.payload(it)),
            ids,
        )?
        .into();
        let mut recent = recent();
        recent.truncate(REMEMBERED_FILTERS - 1);
        recent.push_front((filter.fingerprint(), matches.clone()));
        Ok(matches)
    }

    pub(crate) fn id_bounds(&self) -> (PointId, PointId) {
        if self.settings.ids == IdKind::Text {
            return (PointId(0), PointId(u64::MAX));
        }
        let id_at = |position: &u32| self.ids()[*position as usize];
        (
            PointId(self.by_id().first().map_or(u64::MAX, id_at)),
            PointId(self.by_id().last().map_or(0, id_at)),
        )
    }

    #[inline]
    pub(crate) fn find(&self, id: RowId<'_>) -> Option<usize> {
        id_filter::may_hold(self.section(Section::IdFilter), id.number).then_some(())?;
        let (ids, by_id) = (self.row_ids(), self.by_id());
        let order = |position: &u32| ids.order(*position as usize);
        // Where the ids are the numbers of a file's rows, each one says where it stands.
        let guess = by_id.first().filter(|_| id.text.is_empty()).and_then(|&first| {
            by_id.get(usize::try_from(id.number.checked_sub(ids.numbers[first as usize])?).ok()?)
        });
        let search = || by_id.binary_search_by_key(&id.order(), order).ok().map(|at| &by_id[at]);
        guess.filter(|guess| order(guess) == id.order()).or_else(search).map(|&at| at as usize)
    }

    /// The positions of all rows whose vectors have this [`vector_table::hash`], and of a few others.
    pub(crate) fn positions_of_hash(&self, hash: u32) -> impl Iterator<Item = usize> {
        let table = match self.section(Section::VectorTable) {
            [] => self.vector_table.get_or_init(|| vector_table::of_rows(&self.rows())),
            stored => stored,
        };
        vector_table::positions(table, self.ids().len(), hash)
    }

    /// Whether `paper` has had its trees built.
    pub(crate) fn was_asked_for_trees(&self) -> bool {
        self.trees.get().is_some()
    }

    /// Builds the paper's trees, unless the segment has them. Those of a file go in a nameless file
    /// beside it.
    pub(crate) fn build_trees(&self, family: &HashFamily) -> Result<()> {
        if self.format() == SegmentFormat::Two {
            return Ok(());
        }
        let build = || {
            let (order, starts) =
                ((0..self.ids().len() as u32).collect(), self.leaf_starts().to_vec());
            let trees = Trees::build(family, self.rows(), &self.frame, &Leaves { order, starts });
            let image = Image::of_parts(&Vec::from_iter(trees.sections()))?;
            Ok(self.path().and_then(Path::parent).into_iter().fold(image, Image::moved_to_disk))
        };
        self.trees.get_or_init(|| on_own_threads(build)).as_ref().map(drop).map_err(Clone::clone)
    }

    /// A tree, and the position of each of its slots unless they are the same.
    ///
    /// Panics unless [`Self::build_trees`] has succeeded.
    pub(crate) fn tree(&self, tree: usize) -> (PackedTree<'_>, &[u32]) {
        let (image, first) = match self.trees.get() {
            Some(Ok(trees)) => (trees, 0),
            _ if self.format() == SegmentFormat::Two => (&self.image, format_2::TREES),
            _ => unreachable!("a search builds the trees first"),
        };
        trees::read(image, first + PER_TREE * tree, self.settings.projections)
    }

    pub(crate) fn directory(&self) -> &Directory {
        &self.directory
    }

    /// The first position of each leaf, and then the number of rows.
    pub(crate) fn leaf_starts(&self) -> &[u32] {
        self.section(Section::LeafStarts)
    }

    pub(crate) fn code_bits(&self) -> usize {
        self.code_bits
    }

    /// The blocks of one leaf's codes.
    pub(crate) fn blocks(&self, leaf: usize) -> &[u8] {
        let first_blocks = self.section::<u32>(Section::FirstBlocks);
        let at = |leaf: usize| first_blocks[leaf] as usize * block_bytes(self.code_bits);
        &self.section(Section::Codes)[at(leaf)..at(leaf + 1)]
    }
}

/// Runs `work` on as many new threads as the current pool has. A thread of that pool would take up
/// other jobs while it waits, and one of those could wait for the very lock that it holds.
fn on_own_threads<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let threads = rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).build();
    let threads =
        threads.map_err(|cause| Error::internal(format!("cannot start threads: {cause}")))?;
    let outcome = std::thread::scope(|scope| scope.spawn(|| threads.install(work)).join());
    outcome.map_err(|_| Error::internal("building the paper's trees failed"))?
}
