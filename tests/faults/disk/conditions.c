// Makes the disk slow, full or failing, as the suite says in the control file.

#include "disk.h"

#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/statfs.h>

// These two are as in mod.rs.
enum condition { SOUND, SLOW, HUNG, LOW, FULL, UNWRITABLE, UNREADABLE };
static struct {
    _Atomic uint32_t condition;
    // The milliseconds of a slow sync, or the number of calls of which one fails.
    _Atomic uint32_t amount;
    // The calls that a condition has been in the way of.
    _Atomic uint32_t hits;
    _Atomic uint32_t starts;
} *control;

// A disk that is low has less than a worker's reserve, and more than deletes leave free.
#define LOW_BYTES (32 << 20)
#define BLOCK 4096
#define NAP_MILLIS 5
// Even a sound sync takes a moment, in which a reply that did not wait for it gets ahead.
#define SYNC_MICROS 500

void open_control(int folder) {
    int file = openat(folder, "control", O_RDWR);
    control = mmap(NULL, sizeof *control, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    require(control != MAP_FAILED, "map the control file");
    close(file);
    control->starts++;
}

static void delay(enum effect effect) {
    for (uint32_t waited = 0;; waited += NAP_MILLIS) {
        enum condition condition = control->condition;
        if (condition != HUNG && !(condition == SLOW && effect == SYNC && waited < control->amount)) {
            break;
        }
        control->hits += waited == 0;
        usleep(NAP_MILLIS * 1000);
    }
    if (effect == SYNC) {
        usleep(SYNC_MICROS);
    }
}

// The error that a call gets, or 0.
static int refusal(enum effect effect) {
    static _Atomic uint32_t calls;
    enum condition condition = control->condition;
    if (condition == FULL) {
        int writes = effect == WRITE || effect == WRITE_AT || effect == WRITE_PARTS;
        return writes || effect == OPEN || effect == ADD_NAME ? ENOSPC : 0;
    }
    if (condition == UNREADABLE || (condition == UNWRITABLE && effect != READ_AT)) {
        uint32_t one_in = control->amount;
        return one_in <= 1 || ++calls % one_in == 0 ? EIO : 0;
    }
    return 0;
}

static long as_it_is(const struct call *call) {
    const long *it = call->arguments;
    return pass(call->number, it[0], it[1], it[2], it[3], it[4]);
}

static long tell_space(const struct call *call) {
    long result = as_it_is(call);
    enum condition condition = control->condition;
    if (result == 0 && (condition == LOW || condition == FULL)) {
        struct statfs *space = (struct statfs *)call->arguments[1];
        space->f_bavail = space->f_bfree = condition == LOW ? LOW_BYTES / space->f_frsize : 0;
        control->hits += condition == LOW;
    }
    return result;
}

long answer(const struct call *call) {
    enum effect effect = call->effect;
    if (effect == ASK_SPACE) {
        return tell_space(call);
    }
    struct stat file;
    int takes_file = effect != OPEN && effect != ADD_NAME && effect != RENAME && effect != REMOVE;
    if (takes_file && (fstat(call->arguments[0], &file) != 0 ||
                       !(S_ISREG(file.st_mode) || S_ISDIR(file.st_mode)))) {
        return as_it_is(call);
    }
    delay(effect);
    struct call allowed = *call;
    int error = refusal(effect);
    if (error && (effect == WRITE || effect == WRITE_AT) && call->arguments[2] > BLOCK) {
        // A large write gets part of the way first.
        allowed.arguments[2] /= 2;
    } else if (error) {
        control->hits++;
        return -error;
    }
    return effect == READ_AT ? as_it_is(call) : perform(&allowed, takes_file ? &file : NULL);
}
