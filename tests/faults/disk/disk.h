// The library that each server is started with. It stands between the server and its disk.

#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

// What a system call does to the disk.
enum effect {
    READ_AT,
    WRITE,
    WRITE_AT,
    WRITE_PARTS,
    RESIZE,
    SYNC,
    OPEN,
    ADD_NAME,
    RENAME,
    REMOVE,
    ASK_SPACE,
};

struct call {
    long number;
    enum effect effect;
    long arguments[5];
    // These are for OPEN and REMOVE, as `openat` and `unlinkat` would take them.
    int folder;
    const char *path;
    long flags;
};

// trap.c

// Makes a system call past the trap. Like the kernel, it returns an error as a negative number.
long pass(long number, long first, long second, long third, long fourth, long fifth);
// Ends the server, with a line that the suite takes for a panic.
void require(int condition, const char *what);

// conditions.c

void open_control(int folder);
// Answers a call as the disk does in its present condition.
long answer(const struct call *call);

// journal.c

void open_journal(int folder);
// Makes a call, and records what a power loss would undo. `file` is NULL unless it takes one.
long perform(const struct call *call, const struct stat *file);
