//! The inner loops, compiled once for each instruction set and chosen at run time.
//!
//! `simd.rs` names the few vector operations that an instruction set has to supply, and each of
//! `avx512.rs`, `avx2.rs`, `neon.rs` and `portable.rs` supplies them. The loops themselves are written
//! once, over those operations. Every loop checks its slices on entry, so its only precondition is the CPU.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod bytes;
mod codes;
mod distance;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
mod product;
mod scan;
mod select;
mod simd;
#[cfg(test)]
mod tests;
mod window;

use std::fmt;
use std::ops::Range;

use dblsh_common::{Error, Result};

pub(crate) use bytes::{ByteCentres, ByteRows, Scores};
pub(crate) use codes::{ROTATION_ROUNDS, Table};
pub(crate) use distance::{FRAME_LIMIT, FrameMap, Packed, PreparedQuery};
pub(crate) use product::{PANEL_WIDTH, Panel};
pub(crate) use scan::{BLOCK_ROWS, Candidates, CodeBlocks, Visit, block_bytes, block_slot};
pub(crate) use simd::prefetch;
pub(crate) use window::{Boxes, Hit, Hits, LeafCodes, encode, steps_per_unit};

/// The variable that forces a kernel: `avx512`, `avx2`, `neon` or `portable`.
const VARIABLE: &str = "DBLSH_KERNEL";

/// The inner loops for one instruction set that this CPU has.
#[derive(Clone, Copy)]
pub struct Kernel(&'static Loops);

impl Kernel {
    /// The kernel named by `DBLSH_KERNEL`, or else the fastest.
    pub fn detect() -> Result<Self> {
        match std::env::var_os(VARIABLE).filter(|name| !name.is_empty()) {
            Some(name) => {
                Self::named(&name.to_string_lossy()).map_err(|error| error.context(VARIABLE))
            }
            None => Ok(Self::available()[0]),
        }
    }

    /// The kernels that this CPU can run, fastest first.
    pub fn available() -> Vec<Self> {
        let candidates = [
            #[cfg(target_arch = "x86_64")]
            avx512::loops(),
            #[cfg(target_arch = "x86_64")]
            avx2::loops(),
            #[cfg(target_arch = "aarch64")]
            neon::loops(),
            portable::loops(),
        ];
        candidates.into_iter().flatten().map(Self).collect()
    }

    /// The kernel called `name`, if this CPU can run it.
    pub fn named(name: &str) -> Result<Self> {
        let available = Self::available();
        available.iter().copied().find(|kernel| kernel.name() == name).ok_or_else(|| {
            let names: Vec<&str> = available.iter().map(|kernel| kernel.name()).collect();
            Error::invalid(format!("this CPU runs the kernels {}, not {name:?}", names.join(", ")))
        })
    }

    /// `avx512`, `avx2`, `neon` or `portable`.
    pub fn name(self) -> &'static str {
        self.0.name
    }

    /// Whether [`Self::multiply_pairs`] beats multiplying the same numbers as floats.
    pub(crate) fn pairs_pay(self) -> bool {
        self.0.pairs_pay
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// From one list of loops, makes the table of function pointers, a safe method on [`Kernel`] for
/// each, and `Loops::of`, with which an instruction set fills the table.
macro_rules! loops {
    ($(fn $module:ident::$name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)+) => {
        struct Loops {
            name: &'static str,
            pairs_pay: bool,
            $($name: unsafe fn($($type),*) $(-> $result)?,)+
        }

        impl Kernel {
            $(
                #[doc = concat!("See [`", stringify!($module), "::", stringify!($name), "`].")]
                #[inline]
                pub(crate) fn $name(self, $($argument: $type),*) $(-> $result)? {
                    // SAFETY: a `Kernel` is made only of loops whose instructions the CPU reported.
                    unsafe { (self.0.$name)($($argument),*) }
                }
            )+
        }

        impl Loops {
            const fn of<S: simd::Simd>(name: &'static str) -> Self {
                Self {
                    name,
                    pairs_pay: S::PAIRS_PAY,
                    $($name: |$($argument),*| {
                        // SAFETY: the table's entries are unsafe to call, on the same condition.
                        unsafe {
                            S::enabled(
                                #[inline(always)]
                                move |simd| $module::$name(simd, $($argument),*),
                            )
                        }
                    },)+
                }
            }
        }
    };
}

loops! {
    fn distance::place(rows: &Packed<'_>, row: usize, how: &FrameMap<'_>, out: &mut [f32]) -> f32;
    fn distance::measure(rows: &Packed<'_>, which: &[u32], target: &PreparedQuery, out: &mut Vec<f64>);
    fn bytes::round(values: &[f32], origin: &[f32], out: &mut ByteRows);
    fn bytes::score(rows: &ByteRows, which: Range<usize>, centres: &ByteCentres, out: &mut Scores<'_>);
    fn bytes::add_row(sum: &mut [f32], rows: &ByteRows, row: usize);
    fn product::multiply(rows: &[f32], panel: &Panel<'_>, out: &mut [f32]);
    fn product::multiply_pairs(rows: &[f32], panel: &Panel<'_>, unit: f32, out: &mut [f32]);
    fn product::pair_up(rows: &[f32], dim: usize, factor: f32, out: &mut Vec<f32>);
    fn product::dots(rows: &[f32], which: &[u32], direction: &[f32], out: &mut Vec<f32>);
    fn product::dots_with_first(rows: &[f32], direction: &[f32], out: &mut [f32]);
    fn product::accumulate(sum: &mut [f32], values: &[f32], weight: f32);
    fn codes::rotate(values: &mut [f32], signs: &[f32]);
    fn codes::mix_halves(values: &mut [f32]);
    fn codes::take_signs(rotated: &[f32], centre: &[f32], out: &mut [u8]) -> (f32, f32);
    fn codes::tabulate(rotated: &[f32]) -> Table;
    fn scan::scan(leaf: &CodeBlocks<'_>, visits: &[Visit], tables: &[Table], found: &mut [Candidates]);
    fn scan::cut_off(candidates: &mut Candidates, cutoff: f32);
    fn scan::take_at_most(candidates: &mut Candidates, limit: f32, out: &mut Vec<u32>) -> f32;
    fn scan::trim(candidates: &mut Candidates, slack: usize);
    fn select::count_at_most(values: &[f32], limit: f32) -> usize;
    fn select::find_at_most(values: &[f32], limit: f32, out: &mut Vec<u32>);
    fn select::find_exceeding(values: &[f32], limits: &[f32], shift: f32, out: &mut Vec<u32>);
    fn select::least(values: &[f32]) -> usize;
    fn select::smallest(values: &[f32], count: usize, out: &mut Vec<u32>);
    fn select::threshold(values: &[f32], least: usize, most: usize) -> f32;
    fn window::meeting(bounds: &Boxes, windows: &Boxes, asking: &[u32], out: &mut Vec<u32>);
    fn window::sift(leaf: &LeafCodes<'_>, windows: &Boxes, asking: &[u32], hits: &mut [Hits]);
}
