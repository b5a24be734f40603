/* Notices that a port's kernel interface is no longer the one that was opened: it has been made
 * anew, or has other addresses. The port must then be opened again. */
#pragma once

#include "port/kernel/interface.h"
#include "procedure/tester.h"

struct interface_watch {
    bool watching; /* false for a port that is no kernel interface */
    struct interface opened;
    nanos_t asked;
    bool differed; /* at the last look */
    bool changed;
};

void interface_watch_begin(struct interface_watch *watch, const struct tester *tester,
                           unsigned port);

/* Looks twice a second. True from when the interface has differed, with its link up, at two looks
 * in a row, so that whoever sets it up has had time to finish. */
bool interface_watch_poll(struct interface_watch *watch);
