//! Mapped memory whose file may become unreadable.
//!
//! The system answers a read of a page that it cannot supply with SIGBUS. If the page is in one of
//! these mappings, the handler marks the mapping and puts zeros in its place, and the read goes on.
//! Any other SIGBUS is passed to whatever handled it before.

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::io;
use std::ops::{Deref, Range};
use std::sync::atomic::Ordering::{Acquire, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize, fence};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use memmap2::Mmap;

pub(super) struct Mapping {
    bytes: Mmap,
    /// None if no file is behind it.
    entry: Option<&'static Entry>,
}

impl Mapping {
    pub(super) fn without_file(bytes: Mmap) -> Self {
        Self { bytes, entry: None }
    }

    /// Maps a file that is complete, and is never written again.
    pub(super) fn of(file: &File) -> io::Result<Self> {
        install_handler()?;
        // SAFETY: dblsh does not change the file. If it is cut short or cannot be read, bytes turn
        // into zeros. Any bytes are valid for the types that they are read as, positions taken from
        // them are checked like any index, and `crate::guard` discards the outcome.
        let bytes = unsafe { Mmap::map(file) }?;
        let entry = entries().take();
        entry.start.store(bytes.as_ptr().addr(), SeqCst);
        entry.len.store(bytes.len(), SeqCst);
        entry.has_failed.store(false, SeqCst);
        entry.generation.fetch_add(1, SeqCst);
        Ok(Self { bytes, entry: Some(entry) })
    }

    #[cfg(test)]
    pub(super) fn is_of_a_file(&self) -> bool {
        self.entry.is_some()
    }

    /// Whether any earlier read may have given zeros in place of the file's bytes.
    pub(super) fn has_failed(&self) -> bool {
        fence(Acquire);
        self.entry.is_some_and(|entry| entry.has_failed.load(SeqCst))
    }

    /// Marks the mapping as failed unless this byte still has this value.
    pub(super) fn expect_byte(&self, at: usize, value: u8) {
        let Some(entry) = self.entry else { return };
        // SAFETY: the pointer is a reference. The read is volatile since the file may have changed.
        if unsafe { std::ptr::read_volatile(&self.bytes[at]) } != value {
            entry.has_failed.store(true, SeqCst);
        }
    }
}

impl Deref for Mapping {
    type Target = Mmap;

    fn deref(&self) -> &Mmap {
        &self.bytes
    }
}

impl Drop for Mapping {
    /// Runs before the addresses are given back.
    fn drop(&mut self) {
        if let Some(entry) = self.entry {
            entry.generation.fetch_add(1, SeqCst);
            entries().unused.push(entry);
        }
    }
}

/// A mapping's place in the list that the handler searches. A handler must take no lock, so entries
/// are used again and never freed.
#[derive(Default)]
struct Entry {
    /// Odd while a mapping has the entry. Its addresses change only while this is even.
    generation: AtomicUsize,
    start: AtomicUsize,
    len: AtomicUsize,
    has_failed: AtomicBool,
    next: OnceLock<&'static Entry>,
}

impl Entry {
    fn addresses(&self) -> Option<Range<usize>> {
        let generation = self.generation.load(SeqCst);
        let (start, len) = (self.start.load(SeqCst), self.len.load(SeqCst));
        (generation % 2 == 1 && generation == self.generation.load(SeqCst))
            .then(|| start..start + len)
    }
}

static FIRST_ENTRY: OnceLock<&'static Entry> = OnceLock::new();

struct Entries {
    unused: Vec<&'static Entry>,
    /// The link at the end of the list.
    end: &'static OnceLock<&'static Entry>,
}

impl Entries {
    fn take(&mut self) -> &'static Entry {
        self.unused.pop().unwrap_or_else(|| {
            let entry = *self.end.get_or_init(|| Box::leak(Box::default()));
            self.end = &entry.next;
            entry
        })
    }
}

fn entries() -> MutexGuard<'static, Entries> {
    static ENTRIES: Mutex<Entries> = Mutex::new(Entries { unused: Vec::new(), end: &FIRST_ENTRY });
    ENTRIES.lock().unwrap_or_else(PoisonError::into_inner)
}

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

static EARLIER_ACTION: OnceLock<libc::sigaction> = OnceLock::new();

fn install_handler() -> io::Result<()> {
    static IS_INSTALLED: OnceLock<bool> = OnceLock::new();
    // SAFETY: zeros are a valid action, with an empty mask. The pointers are null or point to actions,
    // and the handler has the signature that `SA_SIGINFO` asks for.
    let install = || unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        if libc::sigaction(libc::SIGBUS, std::ptr::null(), &mut action) != 0 {
            return false;
        }
        EARLIER_ACTION.get_or_init(|| action);
        action.sa_sigaction = on_bus_error as Handler as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        libc::sigaction(libc::SIGBUS, &action, std::ptr::null_mut()) == 0
    };
    let is_installed = *IS_INSTALLED.get_or_init(install);
    is_installed.then_some(()).ok_or_else(|| io::Error::other("cannot install a SIGBUS handler"))
}

extern "C" fn on_bus_error(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the system passes a valid `info`. The address is used only if the code is that of a
    // fault, and not of a signal that a process has sent.
    let (code, address) = unsafe { ((*info).si_code, (*info).si_addr().addr()) };
    if matches!(code, libc::BUS_ADRERR | libc::BUS_OBJERR) && replace_by_zeros(address) {
        return;
    }
    let Some(earlier) = EARLIER_ACTION.get() else { return };
    // SAFETY: the earlier action came from the system, and its flags tell its handler's signature. A
    // signal that is raised here is delivered when this handler returns.
    unsafe {
        match earlier.sa_sigaction {
            libc::SIG_DFL | libc::SIG_IGN => {
                libc::sigaction(signal, earlier, std::ptr::null_mut());
                libc::raise(signal);
            }
            handler if earlier.sa_flags & libc::SA_SIGINFO != 0 => {
                std::mem::transmute::<usize, Handler>(handler)(signal, info, context);
            }
            handler => std::mem::transmute::<usize, extern "C" fn(c_int)>(handler)(signal),
        }
    }
}

/// Returns false if no mapping of ours holds the address. All of the mapping is replaced, since each
/// further read of a failing disk could take seconds.
fn replace_by_zeros(address: usize) -> bool {
    let mut entries = std::iter::successors(FIRST_ENTRY.get(), |entry| entry.next.get());
    let found = entries
        .find_map(|entry| Some((entry, entry.addresses().filter(|own| own.contains(&address))?)));
    let Some((entry, addresses)) = found else { return false };
    // First, so that no thread reads a zero and then finds the mapping unmarked.
    entry.has_failed.store(true, SeqCst);
    let (start, flags) = (
        std::ptr::without_provenance_mut(addresses.start),
        libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANON,
    );
    // SAFETY: the interrupted read borrows this mapping, so the addresses are still its own. They stay
    // readable, and are unmapped with it. The call is a bare system call, which a handler may make.
    unsafe { libc::mmap(start, addresses.len(), libc::PROT_READ, flags, -1, 0) != libc::MAP_FAILED }
}
