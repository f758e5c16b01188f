//! Short names for long descriptions, which stay the same from release to release.

use std::hash::Hasher;

use siphasher::sip::SipHasher13;

/// Sixteen hexadecimal digits. Each field counts with its length, so that no two run together.
pub(crate) fn digest(fields: impl IntoIterator<Item = impl AsRef<[u8]>>) -> String {
    let mut hasher = SipHasher13::new();
    for field in fields {
        hasher.write(&(field.as_ref().len() as u64).to_le_bytes());
        hasher.write(field.as_ref());
    }
    format!("{:016x}", hasher.finish())
}
