#include "base/privileges.h"

#include <dirent.h>
#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/nanos.h"

/* ThreadSanitizer has a thread of its own, which takes no signals and runs none of this program. */
#ifdef __SANITIZE_THREAD__
#define THREAD_PATIENCE (200 * MILLISECOND)
#define SILENT_THREAD 0
#else
#define THREAD_PATIENCE (10 * SECOND)
#define SILENT_THREAD ETIMEDOUT
#endif

/* Capabilities belong to a thread, and only it can change them, so each is sent a signal. */
static _Atomic uint64_t wanted;
static _Atomic pid_t answered;
static _Atomic int failure;

int account_find(const char *user, struct account *account, struct error *err)
{
    *account = (struct account){0};
    if (!*user)
        return 0;

    const struct passwd *entry = getpwnam(user);
    if (!entry && strlen(user) < 10 && !user[strspn(user, "0123456789")])
        entry = getpwuid((uid_t)strtoul(user, NULL, 10));
    if (!entry)
        return error_set(err, STATUS_BAD_INPUT,
                         "user: this host has no account '%.100s'; make it with 'useradd --system'",
                         user);
    if (entry->pw_uid != geteuid() && geteuid() != 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "user: only root can become '%.100s'; run with sudo, or leave it out",
                         user);
    *account = (struct account){entry->pw_uid != geteuid(), entry->pw_uid, entry->pw_gid, ""};
    snprintf(account->name, sizeof(account->name), "%s", entry->pw_name);
    return 0;
}

static void restrict_this_thread(int signal)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];
    int saved = errno;

    (void)signal;
    syscall(SYS_capget, &header, sets);
    /* Without CAP_SETPCAP this fails, and PR_SET_NO_NEW_PRIVS alone keeps the others away. */
    for (unsigned long capability = 0; capability < 64; capability++)
        if (!(wanted >> capability & 1))
            prctl(PR_CAPBSET_DROP, capability, 0UL, 0UL, 0UL);
    for (unsigned i = 0; i < _LINUX_CAPABILITY_U32S_3; i++) {
        sets[i].effective = sets[i].permitted &= (uint32_t)(wanted >> 32 * i);
        sets[i].inheritable = 0;
    }
    if (prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL) < 0 ||
        syscall(SYS_capset, &header, sets) < 0)
        failure = errno;
    answered = gettid();
    errno = saved;
}

static void restrict_thread(pid_t thread)
{
    nanos_t waited = 0;

    for (int signal = SIGRTMIN; answered != thread && tgkill(getpid(), thread, signal) == 0;
         signal = 0) {
        if ((waited += MILLISECOND) > THREAD_PATIENCE) {
            failure = failure ? failure : SILENT_THREAD;
            return;
        }
        if (answered != thread)
            nanos_sleep(MILLISECOND);
    }
}

static void restrict_all_threads(uint64_t capabilities)
{
    DIR *threads = opendir("/proc/self/task");

    wanted = capabilities;
    answered = 0;
    sigaction(SIGRTMIN,
              &(struct sigaction){.sa_handler = restrict_this_thread, .sa_flags = SA_RESTART},
              NULL);
    if (!threads) {
        failure = errno;
        return;
    }
    for (const struct dirent *entry; (entry = readdir(threads));) {
        pid_t thread = (pid_t)strtol(entry->d_name, NULL, 10);

        if (thread > 0 && thread != gettid())
            restrict_thread(thread);
    }
    closedir(threads);
    restrict_this_thread(0);
}

int privileges_drop(const struct account *account, uint64_t kept, struct error *err)
{
    if (account->is_other) {
        /* The C library changes the IDs of every thread, and all but this one lose everything. */
        restrict_all_threads(kept | CAPABILITY(SETUID) | CAPABILITY(SETGID) | CAPABILITY(SETPCAP));
        if (prctl(PR_SET_KEEPCAPS, 1UL, 0UL, 0UL, 0UL) < 0 ||
            initgroups(account->name, account->gid) < 0 ||
            setresgid(account->gid, account->gid, account->gid) < 0 ||
            setresuid(account->uid, account->uid, account->uid) < 0)
            return error_set(err, STATUS_CANNOT_MEASURE, "user: cannot become '%s': %s",
                             account->name, strerror(errno));
    } else if (geteuid() == 0) {
        kept |= CAPABILITY(DAC_OVERRIDE) | CAPABILITY(FOWNER);
    }
    restrict_all_threads(kept);
    return failure ? error_set(err, STATUS_CANNOT_MEASURE, "cannot drop capabilities: %s",
                               strerror(failure))
                   : 0;
}
