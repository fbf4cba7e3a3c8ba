#include "base/clock.h"
#include "base/config.h"
#include "base/random.h"
#include "unit/unit.h"

#include <stdlib.h>
#include <string.h>

#define NODE "[node]\ndata_dir = d\n"
#define DATABASE "[database main]\nurl = sqlite:x\n"
#define WRITE_BACK \
    "mode = write-back\ndatabase = main\ntable = t\nkey_column = k\nvalue_column = v\n"

static struct error error;

static struct config *try_parse(const char *text)
{
    return config_parse((struct span){text, strlen(text)}, "weir.ini", &error);
}

static struct config *parse(const char *text)
{
    struct config *config = try_parse(text);

    if (config == NULL)
        print_error("%s\n", error.text);
    require(config != NULL);
    return config;
}

TEST(no_configuration_is_a_plain_memcached)
{
    struct config *config = config_load(NULL, NULL, 0, &error);

    require(config != NULL);
    assert_true(config->socket_enabled && !config->dpdk_enabled && config->data_dir_is_temporary);
    assert_string_equal(config->socket_listen, "127.0.0.1:11211");
    assert_int_equal(config->socket_udp_port, 0);
    assert_int_equal(config->node_memory, 64 * MIB);
    assert_non_null(strstr(config->node_data_dir, "-127.0.0.1-11211"));
    config_free(config);
}

TEST(values_are_read_as_people_type_them)
{
    struct config *config =
        parse("\xef\xbb\xbf; comment\r\n[Node] # here\r\n  Memory = 2 GiB ; a\r\n"
              "\tcores: 4-6, 1\r\nevict=off\rname = \"a#b\"\n"
              "request_timeout = 250ms\ndata_dir = my data");

    assert_int_equal(config->node_memory, 2 * GIB);
    assert_int_equal(config->node_workers, 4);
    assert_memory_equal(config->node_cores.cores, ((uint16_t[]){4, 5, 6, 1}), 8);
    assert_false(config->node_evict);
    assert_string_equal(config->node_name, "a#b");
    assert_int_equal(config->node_request_timeout, 250 * NS_PER_MS);
    assert_string_equal(config->journal_path, "my data/journal");
    config_free(config);
}

TEST(a_dpdk_section_closes_the_socket_port_unless_that_is_named)
{
    struct config *alone = parse("[dpdk]\ndevice = net_null0\naddress = 192.0.2.1/24\n");
    struct config *both = parse("[socket]\n[dpdk]\ndevice = net_null0\naddress = 192.0.2.1/24\n");

    assert_true(alone->dpdk_enabled && !alone->socket_enabled);
    assert_true(both->dpdk_enabled && both->socket_enabled);
    config_free(alone);
    config_free(both);
}

TEST(long_prefixes_and_values_are_whole_and_longer_lines_are_refused)
{
    char text[10000];

    snprintf(text, sizeof(text), "[keyspace %0200d]]\n[node]\nname = %04000d\n", 1, 2);

    struct config *config = parse(text);

    assert_int_equal(strlen(config->keyspaces[0].prefix), 201);
    assert_int_equal(strlen(config->node_name), 4000);
    config_free(config);
    snprintf(text, sizeof(text), "[node]\nname = %09000d\n", 2);
    assert_null(try_parse(text));
    assert_string_equal(error.text, "weir.ini:2: the line is longer than 8192 bytes");
}

TEST(errors_name_the_line_and_the_cause)
{
    static const char *const cases[][2] = {
        {"memory = 1G", "1: a key must come after a section's heading"},
        {"\n[nodes]", "2: unknown section [nodes]; did you mean [node]?"},
        {"[node", "1: a section's heading must end in \"]\""},
        {"[node a]", "1: [node] takes no name"},
        {"[keyspace]", "1: [keyspace] needs a prefix"},
        {"[keyspace a b]", "1: keyspace \"a b\" has a blank"},
        {"[node]\nmemroy = 1G", "2: unknown key \"memroy\" in [node]; did you mean \"memory\"?"},
        {"[node]\nlisten = a:1", "2: unknown key \"listen\" in [node]; it belongs in [socket]"},
        {"[node]\nmemory", "2: expected \"key = value\""},
        {"[node]\nevict=no\n[node]\nevict=no",
         "4: evict is set twice; it was first set at weir.ini:2"},
        {"[node]\nmemory = 1024", "2: memory = \"1024\": must be at least 32M"},
        {"[node]\nmemory = 1.5G", "2: memory = \"1.5G\": expected a whole size"},
        {"[node]\nmemory = 18014398509481985G",
         "2: memory = \"18014398509481985G\": must be at most"},
        {"[node]\nworkers = -1", "2: workers = \"-1\": expected a whole number"},
        {"[node]\nrequest_timeout = 5", "2: request_timeout = \"5\": expected a whole time"},
        {"[node]\ncores = 1-3,2", "2: cores = \"1-3,2\": names core 2 twice"},
        {"[node]\ncores = 3-1", "2: cores = \"3-1\": expected cores"},
        {"[node]\nworkers = 3\ncores = 0-1", "3: 3 workers need 3 cores, but cores names 2"},
        {"[node]\nworkers = 17", "2: 17 workers need memory of at least 68M"},
        {"[node]\nitem_max = 9M", "2: item_max may be at most 1/8 of memory"},
        {NODE "item_max = 3M\n[journal]\nsize = 32M\n[keyspace p]\nmode = pinned",
         "3: item_max may be at most 1/16 of the journal"},
        {"[socket]\nlisten = a:1, ::1", "2: listen: \"::1\" is not an address"},
        {"[socket]\nlisten = a:65536", "2: listen: \"a:65536\" is not an address"},
        {"[socket]\nlisten =", "2: [socket] needs listen or unix_path"},
        {"\n[dpdk]", "2: [dpdk] needs a device"},
        {"[dpdk]\ndevice = x\naddress = 192.0.2.1", "3: [dpdk] needs an address"},
        {"[node]\nevict = no\n[keyspace p]\n" WRITE_BACK, "2: keyspace \"p\" is write-back, which"},
        {"[database main]", "1: database \"main\" needs a url"},
        {"[keyspace p]\nmode = pinned", "2: keyspace \"p\" is durable, so [node] needs a data_dir"},
        {"[keyspace p]\nmode = write-back", "1: keyspace \"p\": write-back needs a database"},
        {"[keyspace p]\ntable = t", "1: keyspace \"p\" names a database or a table but no mode"},
        {"[keyspace p]\n" WRITE_BACK "[database mains]\nurl = sqlite:x",
         "3: keyspace \"p\": there is no [database main]; did you mean \"mains\"?"},
        {"[keyspace p]\n" WRITE_BACK "flags_column = V", "1: keyspace \"p\": the key, the value"},
        {DATABASE "[keyspace a]\n" WRITE_BACK "[keyspace b]\n" WRITE_BACK,
         "12: keyspace \"b\": table \"t\" belongs to keyspace \"a\""},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        char expected[256];

        assert_null(try_parse(cases[i][0]));
        error.text[snprintf(expected, sizeof(expected), "weir.ini:%s", cases[i][1])] = '\0';
        assert_string_equal(error.text, expected);
    }
    assert_null(config_parse(SPAN("\xff\xfe[\0n\0"), "weir.ini", &error));
    assert_string_equal(error.text, "weir.ini:1: this is not UTF-8 text; save the file as UTF-8");
}

TEST(overrides_add_sections_and_the_last_one_wins)
{
    const char *const overrides[] = {"node.data_dir=a.b=c", "keyspace www.a:.mode=cache",
                                     "keyspace www.a:.mode = pinned"};
    struct config *config = config_load(NULL, overrides, ARRAY_LENGTH(overrides), &error);

    require(config != NULL);
    assert_string_equal(config->node_data_dir, "a.b=c");
    assert_int_equal(config->keyspace_count, 1);
    assert_string_equal(config->keyspaces[0].prefix, "www.a:");
    assert_int_equal(config->keyspaces[0].mode, KEYSPACE_PINNED);
    config_free(config);

    assert_null(config_load(NULL, (const char *[]){"memory=1G"}, 1, &error));
    assert_string_equal(error.text, "--set memory: expected section.key=value");
    assert_null(config_load(NULL, (const char *[]){"node.name=a\n[dpdk]"}, 1, &error));
    assert_string_equal(error.text, "--set node.name: name: has a control character in it");
}

/* Mutates a valid text. Whatever is still accepted must render to text that means the same. */
TEST(rendering_is_a_fixed_point)
{
    static const char valid[] = NODE "cores = 0-2\nmemory = 1025M\nname = 'n'\n" DATABASE
                                     "[keyspace \"\"]\n[keyspace user:]\n" WRITE_BACK;
    static const char noise[] = " \t\n\"';#[]=:,-019aM";
    struct random random = {1};
    unsigned accepted = 0;

    for (int round = 0; round < 5000; round++) {
        char text[sizeof(valid)];

        memcpy(text, valid, sizeof(valid));
        for (int i = 0; i < round % 3; i++)
            text[random_below(&random, sizeof(valid) - 1)] =
                noise[random_below(&random, sizeof(noise) - 1)];

        struct config *config = try_parse(text);

        if (config == NULL)
            continue;

        char *first = config_render(config);
        struct config *again = parse(first);
        char *second = config_render(again);

        assert_string_equal(first, second);
        assert_int_equal(again->node_memory, config->node_memory);
        assert_int_equal(again->keyspace_count, config->keyspace_count);
        assert_string_equal(again->node_name, config->node_name);
        accepted++;
        free(first);
        free(second);
        config_free(config);
        config_free(again);
    }
    assert_in_range(accepted, 1700, 4000);
}

#define STATEMENT NODE DATABASE "[statement s]\n"

TEST(sql_is_taken_as_it_stands_and_survives_rendering)
{
    static const char sql[] =
        "UPDATE t SET a = ' ; # ', -- why\n\n    b = 'x\n\t[y]' WHERE c = 'z'";
    struct config *config = parse(STATEMENT "SQL =\r\n  UPDATE t SET a = ' ; # ', -- why\r\n\r\n"
                                            "    b = 'x\r\n\t[y]' WHERE c = 'z' \n\n; no\n"
                                            "database = main\narguments = 3\n");
    char *text = config_render(config);
    struct config *again = parse(text);

    assert_string_equal(config->statements[0].sql, sql);
    assert_string_equal(again->statements[0].sql, sql);
    assert_int_equal(again->statements[0].arguments, 3);
    assert_true(config_needs_journal(config));
    free(text);
    config_free(config);
    config_free(again);
}

TEST(sql_may_be_long_on_one_line)
{
    static char text[70000];

    snprintf(text, sizeof(text), STATEMENT "database = main\nsql = %065536d", 1);

    struct config *config = parse(text);

    assert_int_equal(strlen(config->statements[0].sql), 65536);
    config_free(config);
    snprintf(text, sizeof(text), STATEMENT "database = main\nsql = %065537d", 1);
    assert_null(try_parse(text));
    assert_string_equal(error.text, "weir.ini:7: sql: is longer than 65536 bytes");
}

TEST(statements_sessions_and_new_modes_are_cross_checked)
{
    static const char *const cases[][2] = {
        {STATEMENT "sql = a\n b\n\n c\ndatabase = mian", ":10: statement \"s\": there is no [data"},
        {STATEMENT "sql = a", ":5: statement \"s\" needs a database"},
        {STATEMENT "database = main\nsql =", ":5: statement \"s\" needs sql"},
        {DATABASE "[statement s]\ndatabase = main\nsql = a", "needs a data_dir"},
        {"[statement]", "needs a name"},
        {NODE "[keyspace a]\nmode = write-around", "write-around needs a database"},
        {"[session]\nlease_time = 5s\nlease_time_max = 2s", ":3: lease_time_max must be at least"},
        {"[node]\nitem_max = 2M\n[session]\nmemory = 1M", ":4: a session could not hold"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        assert_null(try_parse(cases[i][0]));
        if (strstr(error.text, cases[i][1]) == NULL)
            fail_msg("case %zu: %s", i, error.text);
    }

    struct config *config = parse("[session]\nlease_time = 2m");

    assert_int_equal(config->session_lease_time_max, config->session_lease_time);
    config_free(config);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_configuration_is_a_plain_memcached),
        cmocka_unit_test(values_are_read_as_people_type_them),
        cmocka_unit_test(a_dpdk_section_closes_the_socket_port_unless_that_is_named),
        cmocka_unit_test(long_prefixes_and_values_are_whole_and_longer_lines_are_refused),
        cmocka_unit_test(errors_name_the_line_and_the_cause),
        cmocka_unit_test(overrides_add_sections_and_the_last_one_wins),
        cmocka_unit_test(rendering_is_a_fixed_point),
        cmocka_unit_test(sql_is_taken_as_it_stands_and_survives_rendering),
        cmocka_unit_test(sql_may_be_long_on_one_line),
        cmocka_unit_test(statements_sessions_and_new_modes_are_cross_checked),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
