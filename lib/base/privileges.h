/* Gives up, for good and in every thread, the power that a server no longer needs. */
#pragma once

#include <linux/capability.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "base/error.h"

#define CAPABILITY(name) (UINT64_C(1) << CAP_##name)

struct account {
    bool is_other; /* than the process's own; else the rest is not set */
    uid_t uid;
    gid_t gid;
    char name[256];
};

/* user is a name or a number, or empty for the process's own account. */
int account_find(const char *user, struct account *account, struct error *err);

/* Becomes that account, and keeps at most these capabilities. If it stays root, it also keeps its
 * access to files. No thread may have all signals blocked yet. */
int privileges_drop(const struct account *account, uint64_t kept, struct error *err);
