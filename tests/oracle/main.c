/* Draws scenarios, runs them, and holds each result to the truth. tools/oracle has the usage. */
#include <ftw.h>
#include <getopt.h>
#include <inttypes.h>
#include <limits.h>
#include <malloc.h>
#include <rte_common.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "ranges.h"
#include "result/json.h"
#include "tally.h"

#define ACCOUNT_FILE "account"
#define MOST_JOBS 256
#define MOST_CRASHES 20

struct request {
    uint64_t first;
    uint64_t count;
    uint64_t seed;
    unsigned jobs;
    bool real_time;
    bool verbose;
    bool json;
    const char *only;
    const char *without[16];
    unsigned without_count;
    struct scenario given; /* if it has a test, the one scenario */
};

/* Shared by the jobs. */
struct progress {
    _Atomic uint64_t next;
    uint64_t at[MOST_JOBS];
};

static bool mentions(const struct scenario *scenario, const char *text)
{
    return strstr(scenario->test, text) || strstr(scenario->analyze, text) ||
           (strcmp(text, "timeout") == 0 && scenario->interrupt != NANOS_NEVER);
}

/* False for a scenario that is left out. */
static bool choose(const struct request *request, uint64_t number, struct scenario *scenario)
{
    if (*request->given.test) {
        *scenario = request->given;
        return true;
    }
    scenario_draw(scenario, request->seed, number);
    for (unsigned i = 0; i < request->without_count; i++)
        if (mentions(scenario, request->without[i]))
            return false;
    return (!request->only || mentions(scenario, request->only)) &&
           !(request->real_time && scenario_is_long(scenario));
}

static struct product_run run(const struct request *request, const char *command, nanos_t interrupt)
{
    if (request->verbose)
        printf("ippmeter %s\n", command);

    struct product_run done =
        (request->real_time ? product_run_real : product_run_simulated)(command, interrupt);

    if (request->json && done.result) {
        json_dumpf(done.result, stdout, RESULT_DUMP_FLAGS);
        putchar('\n');
    }
    return done;
}

static bool calibrate(const struct request *request, const struct scenario *scenario)
{
    struct product_run done = run(request, scenario->calibrate, NANOS_NEVER);
    bool saved = done.status == STATUS_OK &&
                 json_dump_file(done.result, CALIBRATION_FILE, JSON_REAL_PRECISION(15)) == 0;

    if (!saved)
        tally_add(TALLY_FAILURE, "calibrate: no conclusion", "its exit status is not 0");
    json_decref(done.result);
    return saved;
}

/* Takes over the run's result. */
static void compare(const struct request *request, const struct scenario *scenario, bool analysis,
                    const struct history *history, struct product_run done)
{
    struct setup setup;
    struct comparison comparison = {&setup, history, request->real_time, request->verbose};
    struct error err;
    char name[64];

    if (setup_read(&setup, scenario, analysis, &err)) {
        tally_add(TALLY_FAILURE, "the oracle cannot read the scenario", err.message);
    } else if (done.result) {
        snprintf(name, sizeof name, "results of %s", setup.source);
        tally_add(TALLY_COUNT, name, NULL);
        compare_result(&comparison, done.result, done.status);
    } else if (history->counts[0] > 0 || !setup.interrupted ||
               (done.status >= 0 && done.status != STATUS_INTERRUPTED)) {
        report_failure(&comparison, "no result", "exit status %d", done.status);
    }
    json_decref(done.result);
}

static void try_scenario(const struct request *request, const struct scenario *scenario)
{
    uint64_t failures = tally_failures();
    struct history history;

    tally_add(TALLY_COUNT, "scenarios", NULL);
    if (*scenario->calibrate && !calibrate(request, scenario))
        return;
    unlink(ACCOUNT_FILE);

    struct product_run done = run(request, scenario->test, scenario->interrupt);

    history_load(&history, ACCOUNT_FILE);
    if (request->verbose && !*request->given.test)
        history_print(&history, stdout);
    compare(request, scenario, false, &history, done);
    /* An analysis would repeat the run's own failures. */
    if (*scenario->analyze && history.counts[0] > 0 && tally_failures() == failures)
        compare(request, scenario, true, &history, run(request, scenario->analyze, NANOS_NEVER));
    if (tally_failures() > failures)
        tally_add(TALLY_COUNT, "scenarios that fail", NULL);
    history_free(&history);
}

static void job_folder(char *path, const char *scratch, unsigned job)
{
    snprintf(path, PATH_MAX, "%s/%u", scratch, job);
}

static void start_job(const struct request *request, struct progress *progress, const char *scratch,
                      unsigned job, pid_t *jobs)
{
    char folder[PATH_MAX];
    struct scenario scenario;

    fflush(stdout);
    jobs[job] = fork();
    if (jobs[job] > 0)
        return;
    job_folder(folder, scratch, job);
    mkdir(folder, 0700);
    if (jobs[job] < 0 || chdir(folder) != 0) {
        perror("oracle");
        exit(STATUS_CANNOT_MEASURE);
    }
    while ((progress->at[job] = progress->next++) < request->first + request->count) {
        if (!choose(request, progress->at[job], &scenario))
            continue;
        tally_begin(&scenario, progress->at[job], request->verbose);
        try_scenario(request, &scenario);
    }
    exit(0);
}

/* A job that crashes fails its scenario, and another takes its place. */
static void run_jobs(const struct request *request, const char *scratch)
{
    struct progress *progress =
        mmap(NULL, sizeof *progress, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pid_t jobs[MOST_JOBS];
    unsigned crashes = 0;
    int status;

    if (progress == MAP_FAILED)
        abort();
    progress->next = request->first;
    for (unsigned job = 0; job < request->jobs; job++)
        start_job(request, progress, scratch, job, jobs);
    for (pid_t ended; (ended = wait(&status)) > 0;) {
        for (unsigned job = 0; status != 0 && job < request->jobs; job++) {
            struct scenario scenario;

            if (jobs[job] != ended)
                continue;
            choose(request, progress->at[job], &scenario);
            tally_begin(&scenario, progress->at[job], false);
            tally_add(TALLY_FAILURE, "crash", "see standard error");
            if (++crashes < MOST_CRASHES && progress->next < request->first + request->count)
                start_job(request, progress, scratch, job, jobs);
        }
    }
}

static uint64_t number_from(const char *text, int64_t least, int64_t most)
{
    struct error err;
    int64_t value;

    if (quantity_parse_integer(text, least, most, &value, &err)) {
        fprintf(stderr, "oracle: %s\n", err.message);
        exit(STATUS_BAD_INPUT);
    }
    return (uint64_t)value;
}

static void take_command(struct scenario *scenario, const char *command)
{
    char *slot = strncmp(command, "calibrate ", 10) == 0 ? scenario->calibrate
                 : strncmp(command, "analyze ", 8) == 0  ? scenario->analyze
                                                         : scenario->test;

    snprintf(slot, COMMAND_SIZE, "%s", command);
}

static void read_arguments(struct request *request, int argc, char **argv)
{
    static const struct option options[] = {
        {"seed", required_argument, NULL, 's'},
        {"jobs", required_argument, NULL, 'j'},
        {"show", required_argument, NULL, 'n'},
        {"try", required_argument, NULL, 't'},
        {"only", required_argument, NULL, 'o'},
        {"without", required_argument, NULL, 'w'},
        {"real-time", no_argument, NULL, 'r'},
        {"json", no_argument, NULL, 'J'},
        {NULL, 0, NULL, 0},
    };

    for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        if (option == 's')
            request->seed = number_from(optarg, 0, INT64_MAX);
        else if (option == 'j')
            request->jobs = (unsigned)number_from(optarg, 1, MOST_JOBS);
        else if (option == 'n')
            request->first = number_from(optarg, 0, INT32_MAX);
        else if (option == 't')
            take_command(&request->given, optarg);
        else if (option == 'o')
            request->only = optarg;
        else if (option == 'w' && request->without_count < RTE_DIM(request->without))
            request->without[request->without_count++] = optarg;
        else if (option != 'r' && option != 'J')
            exit(STATUS_BAD_INPUT);
        request->real_time |= option == 'r';
        request->json |= option == 'J';
        request->verbose |= option == 'n' || option == 't';
    }
    if (optind < argc)
        request->count = number_from(argv[optind], 1, INT32_MAX);
    if (request->verbose)
        request->count = request->jobs = 1;
    optind = 1; /* for DPDK */
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status;
    (void)kind;
    (void)place;
    return remove(path);
}

/* The program's own main() is __real_main(). */
int __wrap_main(int argc, char **argv); // NOLINT(bugprone-reserved-identifier)
int __wrap_main(int argc, char **argv)
{
    struct request request = {.count = 1000, .seed = 1, .jobs = 1, .given.interrupt = NANOS_NEVER};
    char scratch[PATH_MAX / 2];

    read_arguments(&request, argc, argv);
    snprintf(scratch, sizeof scratch, "%s/ippmeter-oracle-XXXXXX",
             access("/dev/shm", W_OK) == 0 ? "/dev/shm" : "/tmp");
    if (!mkdtemp(scratch)) {
        perror(scratch);
        return STATUS_CANNOT_MEASURE;
    }
    /* Memory that goes back to the kernel after each scenario costs more than the scenario. */
    mallopt(M_MMAP_THRESHOLD, 32 << 20);
    mallopt(M_TRIM_THRESHOLD, 256 << 20);
    setenv(SIM_ACCOUNT_VARIABLE, ACCOUNT_FILE, 1);
    tally_open();
    run_jobs(&request, scratch);
    nftw(scratch, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
    tally_print();
    return tally_holds() ? STATUS_OK : STATUS_SLA_FAILED;
}
