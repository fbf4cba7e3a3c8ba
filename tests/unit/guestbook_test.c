/* The guestbook of the DPDK port's clients, and its file. */
#include "base/random.h"
#include "port/dpdk_guestbook.h"
#include "port/dpdk_guestbook_file.h"
#include "unit/net_peer.h"

#include <stdio.h>
#include <unistd.h>

#define CLIENTS 700

static const struct net_endpoint server = {HERE, PORT};
static char folder[] = "/tmp/weir-guestbook-XXXXXX";
static char path[64];
static struct error error;

TEST(the_file_agrees_with_a_plain_array_and_goes_when_it_is_empty)
{
    struct random random = {1};
    bool is_in[CLIENTS + 1] = {false};
    struct guestbook_file file;

    require(guestbook_file_open(&file, folder, 1, 1, &error) == 0);
    for (int i = 0; i < 100000; i++) {
        uint64_t key = 1 + random_below(&random, CLIENTS);

        is_in[key] = random_below(&random, 10) > 0;
        (is_in[key] ? guestbook_file_add : guestbook_file_remove)(&file, key);
    }
    guestbook_file_close(&file);
    require(guestbook_file_open(&file, folder, 1, 5000, &error) == 0);
    for (uint64_t i = 0; i < file.inherited_count; i++) {
        assert_true(is_in[file.inherited[i]]);
        is_in[file.inherited[i]] = false;
        guestbook_file_remove(&file, file.inherited[i]);
    }
    assert_null(memchr(is_in, true, sizeof(is_in)));
    guestbook_file_close(&file);
    assert_int_equal(access(path, F_OK), -1);
}

TEST(a_full_file_leaves_keys_out_and_another_server_inherits_none)
{
    struct guestbook_file file;

    require(guestbook_file_open(&file, folder, 1, 1, &error) == 0);
    for (uint64_t key = 1; key < 5000; key++)
        guestbook_file_add(&file, key);
    assert_int_equal(file.count, 768);
    guestbook_file_close(&file);
    require(guestbook_file_open(&file, folder, 2, 1, &error) == 0);
    assert_int_equal(file.inherited_count, 0);
    guestbook_file_close(&file);
}

TEST(an_unknown_format_is_refused_untouched)
{
    FILE *stream = fopen(path, "w+");

    require(stream != NULL);
    fputs("weir clients 2\n and whatever follows", stream);
    fflush(stream);
    assert_null(guestbook_open(folder, server, 1, 1, &error));
    assert_non_null(strstr(error.text, "unknown format"));
    fseek(stream, 0, SEEK_END);
    assert_int_equal(ftell(stream), 36);
    fclose(stream);
    unlink(path);
}

TEST(clients_left_open_are_nudged_for_a_while_and_then_forgotten)
{
    struct guestbook *guestbook = guestbook_open(folder, server, 2, CLIENTS, &error);

    require(guestbook != NULL);
    for (uint16_t port = 1; port <= CLIENTS; port++) {
        assert_true(guestbook_note(guestbook, port % 2, (struct net_endpoint){THERE, port}, true));
        if (port != 77)
            assert_true(
                guestbook_note(guestbook, port % 2, (struct net_endpoint){THERE, port}, false));
        guestbook_commit(guestbook);
    }
    guestbook_close(guestbook);
    guestbook = guestbook_open(folder, server, 1, CLIENTS, &error);
    require(guestbook != NULL);
    start();
    SEGMENT(.flags = RST); /* teaches it the peer's MAC address */
    for (uint64_t second = 0; second < 60; second++) {
        if (guestbook_nudge(guestbook, rig.net, second * NS_PER_S))
            assert_int_equal(get(only(ACK).header + 2, 2), 77);
        flush();
    }
    assert_int_equal(COUNTED(tcp_nudges), 9);
    guestbook_close(guestbook);
    assert_int_equal(access(path, F_OK), -1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_file_agrees_with_a_plain_array_and_goes_when_it_is_empty),
        cmocka_unit_test(a_full_file_leaves_keys_out_and_another_server_inherits_none),
        cmocka_unit_test(an_unknown_format_is_refused_untouched),
        cmocka_unit_test(clients_left_open_are_nudged_for_a_while_and_then_forgotten),
    };

    if (mkdtemp(folder) == NULL)
        return 1;
    snprintf(path, sizeof(path), "%s/" GUESTBOOK_FILE_NAME, folder);

    int failures = cmocka_run_group_tests(tests, NULL, NULL);

    rmdir(folder);
    return failures;
}
