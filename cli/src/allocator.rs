//! The process's allocator.

/// Builds and searches read memory at random, and gain from this allocator's large pages.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay`, which the bindings do not name.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;

/// Has freed memory returned to the system after 10 ms. By default that takes a second, in which a
/// server under large writes frees hundreds of MiB that still count against its limit. With no delay
/// at all, batches are a third slower.
#[allow(unsafe_code, reason = "mimalloc's options have no safe bindings")]
pub(crate) fn return_memory_promptly() {
    // SAFETY: The call only stores a number, and checks that the option exists.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, 10) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[allow(unsafe_code)]
    fn the_option_is_the_one_that_is_a_second_by_default() {
        // SAFETY: The call only reads a number.
        let delay = || unsafe { libmimalloc_sys::mi_option_get(PURGE_DELAY) };
        assert_eq!(delay(), 1000);
        return_memory_promptly();
        assert_eq!(delay(), 10);
    }
}
