// Catches the system calls that touch a disk.
//
// Replacing libc's functions would miss the calls that rustix makes directly, such as tempfile's
// renames. So a seccomp filter turns the calls themselves into SIGSYS, whose handler answers them.

#include "disk.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <ucontext.h>

#define COUNT(array) (sizeof(array) / sizeof(array[0]))
// A call with this as its sixth argument is let through. None of those trapped takes six.
#define PASSWORD 0x5eed1e55

static const struct {
    long number;
    enum effect effect;
} TRAPPED[] = {
    {SYS_pread64, READ_AT},   {SYS_write, WRITE},      {SYS_pwrite64, WRITE_AT},
    {SYS_writev, WRITE_PARTS}, {SYS_ftruncate, RESIZE}, {SYS_fsync, SYNC},
    {SYS_fdatasync, SYNC},    {SYS_openat, OPEN},      {SYS_mkdirat, ADD_NAME},
    {SYS_linkat, ADD_NAME},   {SYS_renameat, RENAME},  {SYS_renameat2, RENAME},
    {SYS_unlinkat, REMOVE},   {SYS_statfs, ASK_SPACE}, {SYS_fstatfs, ASK_SPACE},
#ifdef __x86_64__
    {SYS_open, OPEN},         {SYS_mkdir, ADD_NAME},   {SYS_link, ADD_NAME},
    {SYS_rename, RENAME},     {SYS_unlink, REMOVE},    {SYS_rmdir, REMOVE},
#endif
};

// The other ways to write. They get ENOSYS, so that nothing reaches the disk unseen.
static const long REFUSED[] = {
    SYS_pwritev,  SYS_pwritev2, SYS_truncate, SYS_fallocate, SYS_copy_file_range,
    SYS_sendfile, SYS_splice,   SYS_openat2,  SYS_io_setup,  SYS_io_uring_setup,
#ifdef __x86_64__
    SYS_creat,
#endif
};

long pass(long number, long first, long second, long third, long fourth, long fifth) {
    long result = syscall(number, first, second, third, fourth, fifth, (long)PASSWORD);
    return result < 0 ? -errno : result;
}

void require(int condition, const char *what) {
    if (!condition) {
        dprintf(STDERR_FILENO, "the suite's disk panicked: cannot %s: %m\n", what);
        abort();
    }
}

// Fills in the fields that the older calls of x86-64 have in other places.
static void locate(struct call *call) {
    const long *arguments = call->arguments;
    if (call->number == SYS_openat || call->number == SYS_unlinkat) {
        call->folder = arguments[0];
        call->path = (const char *)arguments[1];
        call->flags = arguments[2];
        return;
    }
#ifdef __x86_64__
    call->folder = AT_FDCWD;
    call->path = (const char *)arguments[0];
    call->flags = call->number == SYS_open ? arguments[1] : 0;
    call->flags |= call->number == SYS_rmdir ? AT_REMOVEDIR : 0;
#endif
}

static void on_trap(int signal, siginfo_t *info, void *context) {
    (void)signal;
    int servers_errno = errno;
    mcontext_t *machine = &((ucontext_t *)context)->uc_mcontext;
    struct call call = {.number = info->si_syscall};
#if defined(__x86_64__)
    static const int REGISTERS[] = {REG_RDI, REG_RSI, REG_RDX, REG_R10, REG_R8};
    __auto_type registers = machine->gregs;
    __auto_type result = &registers[REG_RAX];
#elif defined(__aarch64__)
    static const int REGISTERS[] = {0, 1, 2, 3, 4};
    __auto_type registers = machine->regs;
    __auto_type result = &registers[0];
#else
#error "the fault suite needs x86-64 or ARM64"
#endif
    for (size_t at = 0; at < COUNT(REGISTERS); at++) {
        call.arguments[at] = registers[REGISTERS[at]];
    }
    for (size_t at = 0; at < COUNT(TRAPPED); at++) {
        if (TRAPPED[at].number == call.number) {
            call.effect = TRAPPED[at].effect;
        }
    }
    locate(&call);
    *result = answer(&call);
    errno = servers_errno;
}

#define STEP(...) (steps[count++] = (struct sock_filter)__VA_ARGS__)
#define LOAD(field) STEP(BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field)))
// Skips the next `skipped` steps unless what was loaded passes the test.
#define ONLY_IF(test, value, skipped) STEP(BPF_JUMP(BPF_JMP | test | BPF_K, value, 0, skipped))
#define DECIDE(verdict) STEP(BPF_STMT(BPF_RET | BPF_K, verdict))

static void install_filter(void) {
    struct sock_filter steps[256];
    unsigned short count = 0;
    LOAD(nr);
    for (size_t at = 0; at < COUNT(REFUSED); at++) {
        ONLY_IF(BPF_JEQ, REFUSED[at], 1);
        DECIDE(SECCOMP_RET_ERRNO | ENOSYS);
    }
    // A file that is mapped for writing would change unseen, too.
    ONLY_IF(BPF_JEQ, SYS_mmap, 6);
    LOAD(args[2]);
    ONLY_IF(BPF_JSET, PROT_WRITE, 3);
    LOAD(args[3]);
    ONLY_IF(BPF_JSET, MAP_SHARED, 1);
    DECIDE(SECCOMP_RET_ERRNO | ENOSYS);
    DECIDE(SECCOMP_RET_ALLOW);

    for (size_t at = 0; at < COUNT(TRAPPED); at++) {
        ONLY_IF(BPF_JEQ, TRAPPED[at].number, 7);
        LOAD(args[5]);
        ONLY_IF(BPF_JEQ, PASSWORD, 1);
        DECIDE(SECCOMP_RET_ALLOW);
        if (TRAPPED[at].effect == OPEN) {
            // libc opens files to read them while it blocks signals, when a trap would be fatal.
            TRAPPED[at].number == SYS_openat ? LOAD(args[2]) : LOAD(args[1]);
            ONLY_IF(BPF_JSET, O_CREAT | O_TRUNC, 1);
        } else {
            // The log is no part of the disk.
            LOAD(args[0]);
            STEP(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, STDERR_FILENO, 1, 0));
        }
        DECIDE(SECCOMP_RET_TRAP);
        DECIDE(SECCOMP_RET_ALLOW);
    }
    DECIDE(SECCOMP_RET_ALLOW);
    struct sock_fprog filter = {count, steps};
    require(prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L) == 0, "give up privileges");
    require(prctl(PR_SET_SECCOMP, (long)SECCOMP_MODE_FILTER, &filter) == 0, "install the filter");
}

__attribute__((constructor)) static void start(void) {
    const char *path = getenv("FAULTS_DISK"), *suite = getenv("FAULTS_SUITE");
    require(path && suite, "find its variables");
    // A server ends with the suite, even if that is itself killed.
    require(prctl(PR_SET_PDEATHSIG, (long)SIGKILL) == 0, "follow the suite");
    require(getppid() == atoi(suite), "find the suite");

    int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    require(folder >= 0, "open its folder");
    open_control(folder);
    open_journal(folder);
    // Another signal's handler may write while this one runs.
    struct sigaction action = {.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO | SA_NODEFER};
    require(sigaction(SIGSYS, &action, NULL) == 0, "handle SIGSYS");
    install_filter();
}
