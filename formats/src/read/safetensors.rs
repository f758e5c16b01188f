//! Safetensors: the length of a JSON header, that header with each tensor's place, then the values.

use std::collections::BTreeMap;

use dblsh_common::{Error, Result};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::arrays::{self, Arrays, IdArray};
use super::element::{Element, Number};
use super::input::Input;
use super::matrix::{Matrix, OneAxis, RowMajor, Shape};
use super::options::ReadOptions;
use super::region::Region;
use super::source::Opened;

/// The format's own limit.
const MAX_HEADER_BYTES: u64 = 100_000_000;

pub(super) fn open(input: Input, options: &ReadOptions) -> Result<Opened> {
    arrays::open(&Safetensors::open(input)?, options)
}

pub(super) fn has_magic(head: &[u8]) -> bool {
    head.split_first_chunk().is_some_and(|(length, header)| {
        u64::from_le_bytes(*length) <= MAX_HEADER_BYTES && header.starts_with(b"{\"")
    })
}

struct Safetensors {
    tensors: BTreeMap<String, Tensor>,
    values: Region,
}

#[derive(Deserialize)]
struct Tensor {
    dtype: String,
    shape: Vec<u64>,
    /// Where it starts and ends among the values.
    data_offsets: [u64; 2],
}

impl Safetensors {
    fn open(mut input: Input) -> Result<Self> {
        let length = u64::from_le_bytes(input.header_field()?);
        if length > MAX_HEADER_BYTES {
            return Err(Error::invalid("it does not start as a safetensors file does"));
        }
        let tensors = parse_header(&input.header(length as usize)?)
            .map_err(|cause| Error::invalid(format!("the header is damaged: {cause}")))?;
        let values = input.into_region()?;
        let claimed = tensors.values().map(|tensor| tensor.data_offsets[1]).max().unwrap_or(0);
        let fault = if values.len() < claimed { "cut off" } else { "trailing bytes" };
        if values.len() != claimed {
            return Err(Error::invalid(format!(
                "{fault}; the header claims {claimed} bytes of values, and there are {}",
                values.len()
            )));
        }
        Ok(Self { tensors, values })
    }

    fn tensor(&self, name: &str) -> Result<&Tensor> {
        self.tensors.get(name).ok_or_else(|| Error::invalid("there is no such array"))
    }
}

fn parse_header(json: &[u8]) -> serde_json::Result<BTreeMap<String, Tensor>> {
    let mut members: BTreeMap<String, &RawValue> = serde_json::from_slice(json)?;
    members.remove("__metadata__");
    members.into_iter().map(|(name, json)| Ok((name, serde_json::from_str(json.get())?))).collect()
}

impl Tensor {
    fn number(&self) -> Result<Number> {
        Ok(match self.dtype.as_str() {
            "F16" => Number::F16,
            "BF16" => Number::Bf16,
            "F32" => Number::F32,
            "F64" => Number::F64,
            "I8" => Number::I8,
            "I16" => Number::I16,
            "I32" => Number::I32,
            "I64" => Number::I64,
            "U8" => Number::U8,
            "U16" => Number::U16,
            "U32" => Number::U32,
            "U64" => Number::U64,
            other => {
                return Err(Error::invalid(format!(
                    "it holds values of type {other:?}; save it as float32, float16 or bfloat16"
                )));
            }
        })
    }
}

impl Arrays for Safetensors {
    fn names(&self) -> Vec<String> {
        self.tensors.keys().cloned().collect()
    }

    fn axes(&self, name: &str) -> Option<Vec<u64>> {
        let tensor = self.tensors.get(name).filter(|tensor| tensor.dtype != "BOOL")?;
        Some(tensor.shape.clone())
    }

    fn matrix(&self, name: &str, one_axis: OneAxis) -> Result<Matrix> {
        let tensor = self.tensor(name)?;
        if Shape::is_void(&tensor.shape) {
            return Ok(Matrix::empty());
        }
        let element = Element::little_endian(tensor.number()?);
        let shape = Shape::of_array(element, &tensor.shape, one_axis)?;
        let [start, end] = tensor.data_offsets;
        let values = self.values.slice(start, end.saturating_sub(start))?;
        RowMajor::open(Input::of_region(values), shape)
    }

    fn ids(&self, name: &str) -> Result<IdArray> {
        Ok(IdArray::of_numbers(&self.tensor(name)?.shape, self.matrix(name, OneAxis::Column)?))
    }
}
