//! Fields and the counts of their values, to and from their messages.

use dblsh_common::{Facet, FacetValue, Field, Fields};

use crate::v1;

macro_rules! both_ways {
    ($($own:ident = $message:ident { $($list:ident)?; $($field:ident),+ })+) => {$(
        both_ways!($own => v1::$message, $($list)?; $($field),+);
        both_ways!(v1::$message => $own, $($list)?; $($field),+);
    )+};
    ($from:ty => $to:ty, $($list:ident)?; $($field:ident),+) => {
        impl From<$from> for $to {
            fn from(it: $from) -> Self {
                Self { $($list: it.$list.into_iter().map(Into::into).collect(),)? $($field: it.$field),+ }
            }
        }
    };
}

both_ways! {
    Fields = ListFieldsResponse { fields; warnings }
    Field = Field { ; name, types, count }
    Facet = FacetResponse { values; distinct, warnings }
    FacetValue = FacetValue { ; value, count }
}
