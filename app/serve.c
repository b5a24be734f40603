/* `serve`: the appliance's daemon. */
#include "command.h"
#include "control/daemon.h"

static int serve(struct invocation *invocation, struct error *err)
{
    if (invocation->json || invocation->output)
        return error_set(err, STATUS_BAD_INPUT,
                         "serve keeps its results in --state-dir, so it takes no --json or -o; "
                         "fetch one with 'ippmeter ctl show ID -o FILE'");
    return daemon_run(&invocation->settings, invocation->verbose, err);
}

COMMAND(serve, .order = 60, .summary = "own the ports, and run tests for the API and the web page",
        .usage = "[settings]",
        .details = "It runs until Ctrl-C or SIGTERM. Only its Unix socket is open, unless --listen "
                   "is given.\n",
        .examples = "ippmeter serve --port sim:delay=2ms,jitter=300us --listen localhost:8620\n"
                    "ippmeter serve --port eth1 --reflect-port eth1 --max-rate 100Mbps --allow-dst "
                    "198.18.0.0/15\n",
        .settings = SETTINGS_SERVE, .run = serve)
