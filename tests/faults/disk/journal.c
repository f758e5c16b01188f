// Records what has been synced, so that power.rs can take the rest away. Syncs do nothing else:
// the machine itself keeps its power. The record outlasts `kill -9`, as the page cache does.
//
//   undo/INODE      what the writes since a file's last sync replaced
//   dirty/INODE     a link to that file
//   synced/INODE/   a folder as of its last sync: a link for each file, and for each folder a
//                   symbolic link whose text is that folder's inode
//   removed/INODE/  a folder that was removed, kept so that its inode is not used again
//
// An undo file begins with the length of its whole records. Each is an offset, a length and the
// file's former size, followed by the bytes that were there.

#include "disk.h"

#include <dirent.h>
#include <pthread.h>
#include <sys/uio.h>

static int journal;
// Held across each change and its record.
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

struct name {
    char text[40];
};

static struct name name_of(const char *prefix, uint64_t number) {
    struct name name;
    snprintf(name.text, sizeof name.text, "%s%llu", prefix, (unsigned long long)number);
    return name;
}

void open_journal(int folder) {
    journal = folder;
}

static long remove_name(int folder, const char *name) {
    return pass(SYS_unlinkat, folder, (long)name, 0, 0, 0);
}

static long move(int from, const char *name, int to, const char *new_name) {
    return pass(SYS_renameat, from, (long)name, to, (long)new_name, 0);
}

static long add_link(int from, const char *name, int to, const char *new_name) {
    return pass(SYS_linkat, from, (long)name, to, (long)new_name, AT_SYMLINK_FOLLOW);
}

static void write_at(int file, const void *bytes, uint64_t length, uint64_t offset) {
    long written = pass(SYS_pwrite64, file, (long)bytes, length, offset, 0);
    require(written == (long)length, "write its journal");
}

// Saves the bytes from `start` to `end`, which are about to change, and the file's size.
static void remember(int file, uint64_t start, uint64_t end) {
    struct stat facts;
    require(fstat(file, &facts) == 0, "look at a file");
    if (facts.st_nlink == 0 || !S_ISREG(facts.st_mode)) {
        return;
    }
    struct name dirty = name_of("dirty/", facts.st_ino), own = name_of("/proc/self/fd/", file);
    long linked = add_link(AT_FDCWD, own.text, journal, dirty.text);
    require(linked == 0 || linked == -EEXIST, "link a file");

    uint64_t size = facts.st_size, length = start < size ? (end < size ? end : size) - start : 0;
    uint64_t header[] = {start, length, size}, whole = 0;
    char *record = malloc(sizeof header + length);
    memcpy(record, header, sizeof header);
    if (length > 0) {
        int source = openat(journal, dirty.text, O_RDONLY);
        long got = pass(SYS_pread64, source, (long)record + sizeof header, length, start, 0);
        require(got == (long)length, "read what a write replaces");
        close(source);
    }
    struct name name = name_of("undo/", facts.st_ino);
    int undo = pass(SYS_openat, journal, (long)name.text, O_RDWR | O_CREAT, 0600, 0);
    pass(SYS_pread64, undo, (long)&whole, sizeof whole, 0, 0);
    write_at(undo, record, sizeof header + length, sizeof whole + whole);
    whole += sizeof header + length;
    write_at(undo, &whole, sizeof whole, 0);
    close(undo);
    free(record);
}

static void remember_write(const struct call *call) {
    int file = call->arguments[0];
    uint64_t length = call->effect == WRITE_PARTS ? 0 : call->arguments[2];
    for (long part = 0; call->effect == WRITE_PARTS && part < call->arguments[2]; part++) {
        length += ((const struct iovec *)call->arguments[1])[part].iov_len;
    }
    uint64_t start = call->effect == WRITE_AT ? call->arguments[3] : lseek(file, 0, SEEK_CUR);
    remember(file, start, start + length);
}

static DIR *list(int folder, const char *path) {
    return fdopendir(openat(folder, path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW));
}

static const char *next_name(DIR *listing) {
    for (struct dirent *entry; (entry = readdir(listing));) {
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0) {
            return entry->d_name;
        }
    }
    return NULL;
}

static void sync_entry(int folder, int synced, const char *name) {
    struct stat now, then;
    require(fstatat(folder, name, &now, 0) == 0, "look at a folder's entry");
    if (fstatat(synced, name, &then, AT_SYMLINK_NOFOLLOW) == 0 && then.st_ino == now.st_ino) {
        return;
    }
    remove_name(journal, "draft");
    struct name inode = name_of("", now.st_ino);
    long made = S_ISDIR(now.st_mode)
                    ? pass(SYS_symlinkat, (long)inode.text, journal, (long)"draft", 0, 0)
                    : add_link(folder, name, journal, "draft");
    require(made == 0 && move(journal, "draft", synced, name) == 0, "record a folder's entry");
}

static void sync_folder(int folder, uint64_t inode) {
    struct name path = name_of("synced/", inode);
    pass(SYS_mkdirat, journal, (long)path.text, 0700, 0, 0);
    DIR *now = list(folder, "."), *then = list(journal, path.text);
    require(now && then, "list a folder");
    for (const char *name; (name = next_name(now));) {
        sync_entry(folder, dirfd(then), name);
    }
    struct stat facts;
    for (const char *name; (name = next_name(then));) {
        if (fstatat(folder, name, &facts, 0) != 0) {
            remove_name(dirfd(then), name);
        }
    }
    closedir(now);
    closedir(then);
}

static long remove_folder(int folder, const char *path) {
    DIR *listing = list(folder, path);
    if (!listing) {
        return pass(SYS_unlinkat, folder, (long)path, AT_REMOVEDIR, 0, 0);
    }
    struct stat facts;
    require(fstat(dirfd(listing), &facts) == 0, "look at a folder");
    int is_empty = !next_name(listing);
    closedir(listing);
    struct name kept = name_of("removed/", facts.st_ino);
    return is_empty ? move(folder, path, journal, kept.text) : -ENOTEMPTY;
}

static long perform_locked(const struct call *call, const struct stat *file) {
    const long *it = call->arguments;
    switch (call->effect) {
    case SYNC:
        if (S_ISDIR(file->st_mode)) {
            sync_folder(it[0], file->st_ino);
        } else {
            remove_name(journal, name_of("undo/", file->st_ino).text);
            remove_name(journal, name_of("dirty/", file->st_ino).text);
        }
        return 0;
    case WRITE:
    case WRITE_AT:
    case WRITE_PARTS:
        remember_write(call);
        break;
    case RESIZE:
        remember(it[0], it[1], UINT64_MAX);
        break;
    case OPEN: {
        int emptied = call->flags & O_TRUNC ? openat(call->folder, call->path, O_RDONLY) : -1;
        if (emptied >= 0) {
            remember(emptied, 0, UINT64_MAX);
            close(emptied);
        }
        break;
    }
    case REMOVE:
        if (call->flags & AT_REMOVEDIR) {
            return remove_folder(call->folder, call->path);
        }
        break;
    default:
        break;
    }
    return pass(call->number, it[0], it[1], it[2], it[3], it[4]);
}

long perform(const struct call *call, const struct stat *file) {
    pthread_mutex_lock(&lock);
    long result = perform_locked(call, file);
    pthread_mutex_unlock(&lock);
    return result;
}
