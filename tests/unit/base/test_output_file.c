#include "../unit.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/output_file.h"

static struct error err;
static char folder[32];

static struct output_file *start_writing(const char *path, const char *text)
{
    struct output_file *file = output_file_open(path, &err);

    assert_non_null(file);
    fputs(text, output_file_stream(file, &err));
    return file;
}

static void save(const char *path, const char *text)
{
    struct output_file *file = start_writing(path, text);

    assert_accepted(output_file_commit(file, &err), &err);
    output_file_close(file);
}

static void assert_holds(const char *path, const char *text)
{
    FILE *in = fopen(path, "r");
    char found[16] = "";

    assert_non_null(fgets(found, sizeof(found), in));
    assert_string_equal(found, text);
    fclose(in);
}

static int enter_folder(void **state)
{
    (void)state;
    strcpy(folder, "/tmp/ippmeter-XXXXXX");
    return mkdtemp(folder) ? chdir(folder) : -1;
}

/* Fails if a test left anything else behind. */
static int remove_folder(void **state)
{
    (void)state;
    unlink("file");
    unlink("link");
    return chdir("/") | rmdir(folder);
}

TEST(the_old_content_stays_until_the_new_is_whole)
{
    save("file", "old");

    struct output_file *file = start_writing("file", "new");
    fflush(output_file_stream(file, &err));
    assert_holds("file", "old");
    output_file_close(file);
    assert_holds("file", "old");
}

TEST(a_link_and_the_mode_survive)
{
    struct stat status;

    save("file", "old");
    assert_int_equal(chmod("file", 0600) | symlink("file", "link"), 0);
    save("link", "new");
    assert_holds("file", "new");
    assert_int_equal(stat("file", &status), 0);
    assert_int_equal(status.st_mode & 0777, 0600);
}

TEST(what_cannot_be_written_is_refused_at_the_start)
{
    static const char *const paths[] = {"missing/file", ".", ""};

    FOR_EACH (path, paths)
        assert_refused(output_file_open(*path, &err) ? 0 : -1, &err, "cannot write");
}

TEST(a_full_disk_is_reported)
{
    struct output_file *file = start_writing("/dev/full", "new");

    assert_int_equal(output_file_commit(file, &err), -1);
    assert_non_null(strstr(err.message, "No space left"));
    output_file_close(file);
}

#define IN_FOLDER(test) cmocka_unit_test_setup_teardown(test, enter_folder, remove_folder)

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_FOLDER(the_old_content_stays_until_the_new_is_whole),
        IN_FOLDER(a_link_and_the_mode_survive),
        IN_FOLDER(what_cannot_be_written_is_refused_at_the_start),
        IN_FOLDER(a_full_disk_is_reported),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
