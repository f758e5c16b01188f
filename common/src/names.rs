//! Spelling for the enums that users type.

/// Gives an enum `name`, `Display` and `FromStr` from one list of spellings. Further spellings of a
/// variant are only read.
macro_rules! spelled {
    ($type:ty, $field:literal, { $($variant:ident => $name:literal $(| $other:literal)*),+ }) => {
        impl $type {
            /// The spelling used on the command line and in JSON.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name),+
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(self.name())
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                match text {
                    $($name $(| $other)* => Ok(Self::$variant),)+
                    _ => Err($crate::Error::invalid(format!(
                        "{} must be one of {}, not {text:?}",
                        $field,
                        [$($name),+].join(", "),
                    ))),
                }
            }
        }
    };
}

pub(crate) use spelled;
