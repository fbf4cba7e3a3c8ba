/* Files as people save them, editing them, and comparing what they mean. */
#include "base/clock.h"
#include "base/config_compare.h"
#include "base/config_file.h"
#include "base/url.h"
#include "unit/unit.h"

#include <stdlib.h>
#include <string.h>

#define STATEMENT "[node]\ndata_dir = d\n[database main]\nurl = sqlite:x\n[statement s]\n"

static struct error error;

static struct span span_of(const char *text)
{
    return (struct span){text, strlen(text)};
}

static struct config *parse(const char *text)
{
    struct config *config = config_parse(span_of(text), "f", &error);

    if (config == NULL)
        print_error("%s\n", error.text);
    require(config != NULL);
    return config;
}

TEST(utf16_is_read_in_either_order_with_or_without_a_mark)
{
    static const uint16_t text[] = u"\ufeff[node]\r\nname = Zo\u00eb \U0001f600\r\n";

    for (unsigned form = 0; form < 4; form++) {
        uint16_t units[ARRAY_LENGTH(text)];
        size_t skipped = form / 2;
        struct config_file file;

        for (size_t i = 0; i < ARRAY_LENGTH(text); i++)
            units[i] = form % 2 == 1 ? __builtin_bswap16(text[i]) : text[i];

        struct span bytes = {(const char *)(units + skipped), sizeof(units) - 2 * (1 + skipped)};

        assert_int_equal(config_file_decode(&file, bytes, "f", &error), 0);
        assert_int_equal(file.has_mark, skipped == 0);
        assert_memory_equal(file.text, "[node]\r\nname = Zo\xc3\xab \xf0\x9f\x98\x80\r\n",
                            file.length);
        config_file_free(&file);

        bytes.length -= 6; /* within the pair */
        assert_int_not_equal(config_file_decode(&file, bytes, "f", &error), 0);
        assert_non_null(strstr(error.text, "f:2: the file starts as UTF-16"));
        config_file_free(&file);
    }
}

TEST(quotes_keep_what_is_in_them)
{
    static const char *const cases[][2] = {
        {"\"a ; b\" ; c", "a ; b"},
        {"' a #b '", " a #b "},
        {"\"it's\"", "it's"},
        {"'\"a\"'", "\"a\""},
        {"\"s\".\"t\" # c", "\"s\".\"t\""},
        {"it's # Bob's", "it's"},
        {"a;b#c", "a;b#c"},
        {"; none", ""},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        char text[100];

        snprintf(text, sizeof(text), "[node]\nname = %s", cases[i][0]);

        struct config *config = parse(text);
        char *rendered = config_render(config);
        struct config *again = parse(rendered);

        assert_string_equal(config->node_name, cases[i][1]);
        assert_string_equal(again->node_name, cases[i][1]);
        config_free(config);
        config_free(again);
        free(rendered);
    }
}

TEST(an_indented_file_means_the_same)
{
    struct config *config =
        parse(STATEMENT "    SQL = \"UPDATE t SET a = ';',\n      b = 2;\"\n"
                        "    Database = \"main\"\n  [ NODE ]\n\tMemory = '64 MB'\n"
                        "\trequest_timeout = 2 Seconds");

    assert_string_equal(config->statements[0].sql, "UPDATE t SET a = ';',\n  b = 2;");
    assert_int_equal(config->node_memory, 64 * MIB);
    assert_int_equal(config->node_request_timeout, 2 * NS_PER_S);
    config_free(config);
}

TEST(what_is_ambiguous_is_refused)
{
    static const char *const cases[][2] = {
        {"[node]\nname = \"a ; b", "f:2: name: its quote is not closed"},
        {"[node]\nname=#1", "f:2: name: put a blank before a comment"},
        {"[node]\nname = a \"b #c\"", "f:2: name: a comment would start within its quotes"},
        {"[node]\nname = \xe2\x80\x9cn\xe2\x80\x9d", "f:2: name: starts with a curly quote"},
        {"[keyspace \u201cjob:\u201d]", "has a curly quote or an unseen blank"},
        {"[keyspace job:\u00a0]", "has a curly quote or an unseen blank"},
        {"[keyspace job:*]", "f:1: keyspace \"job:*\" is a prefix, not a pattern"},
        {"[auth]\nfile =", "f:2: auth.file is empty"},
        {"[tls]\ncert = c\nclient_ca = \"\"", "f:3: tls.client_ca is empty"},
        {"[node]\nwarm_time = 1m", "f:2: a warm restart needs a data_dir"},
        {"[database d]\npassword = x", "name that in password_file"},
        {STATEMENT "sql = a\n  order = keys", "f:6: sql: it takes in the line \"order = keys\""},
        {STATEMENT "sql = a\n  [statement t]", "f:6: sql: it takes in the line \"[statement t]\""},
        {STATEMENT "sql = \"a\nb\"", "f:6: sql: its quote is not closed"},
        {STATEMENT "sql = a\nWHERE b = 1", "indent it further than that key"},
        {STATEMENT "sql = a\n; b\n  AND c",
         "f:8: expected \"key = value\" or \"[section]\"; if this"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        assert_null(config_parse(span_of(cases[i][0]), "f", &error));
        if (strstr(error.text, cases[i][1]) == NULL)
            fail_msg("case %zu: %s", i, error.text);
    }
}

TEST(an_edit_leaves_the_rest_as_it_was)
{
    static const char *const cases[][3] = {
        {"; a\r\n[Node] # b\r\n  Name:   x   ; c\r\n", "node.name=y ;z",
         "; a\r\n[Node] # b\r\n  Name:   \"y ;z\"   ; c\r\n"},
        {"[node]\nname = ; c\n", "node.name=y", "[node]\nname = y ; c\n"},
        {"[node]\n\tname = x\n\n; next\n[drain]", "node.workers=2",
         "[node]\n\tname = x\n\tworkers = 2\n\n; next\n[drain]"},
        {"[node]\r\n; end", "keyspace \"\".mode=cache",
         "[node]\r\n; end\r\n\r\n[keyspace \"\"]\r\nmode = cache\r\n"},
        {"[statement s]\n  sql =\n    a\n    b\n\n  order = keys\n", "statement s.sql=c\n d",
         "[statement s]\n  sql =\n    c\n   d\n\n  order = keys\n"},
        {"[statement s]\n  ; c\n", "statement s.sql=a", "[statement s]\nsql = a\n;\n  ; c\n"},
        {"[statement s]\nsql = a\n b\n; c\n[node]\n[statement s]\norder=keys", "statement s",
         "; [statement s]\n; sql = a\n;  b\n; c\n[node]\n; [statement s]\n; order=keys"},
        {"[keyspace a.b]\nmode = cache\n[keyspace a]\nmode = cache\n", "keyspace a.b.mode",
         "[keyspace a.b]\n; mode = cache\n[keyspace a]\nmode = cache\n"},
        {"[keyspace a.b]\n[keyspace a]\n", "keyspace a.b", "; [keyspace a.b]\n[keyspace a]\n"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct config_edit *edit = config_edit_parse(cases[i][1], strchr(cases[i][1], '='), &error);
        struct config_file file;

        require(edit != NULL && config_file_decode(&file, span_of(cases[i][0]), "f", &error) == 0);
        assert_true(config_file_edit(&file, "f", edit, &error) > 0);
        assert_string_equal(file.text, cases[i][2]);
        config_file_free(&file);
        free(edit);
    }
}

TEST(no_form_of_url_shows_its_password)
{
    static const char *const cases[][2] = {
        {"mysql://u:hunter2@h:1/d", "mysql://u:***@h:1/d"},
        {"postgresql://h/d?user=u&Password=hunter2&a=b",
         "postgresql://h/d?user=u&Password=***&a=b"},
        {"postgresql://h/d?%70assword=hunter2", "postgresql://h/d?%70assword=***"},
        {"mongodb://a,b/d?tlsCertificateKeyFilePassword=hunter2&authMechanismProperties=T:hunter2",
         "mongodb://a,b/d?tlsCertificateKeyFilePassword=***&authMechanismProperties=***"},
        {"mysql://u:hun@ter/2@h/d", "***"},
        {"host=h password=hunter2", "***"},
        {"sqlite:a:b@c", "sqlite:a:b@c"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        char text[200] = "";
        FILE *out = fmemopen(text, sizeof(text), "w");

        url_print_without_secrets(cases[i][0], out);
        fclose(out);
        assert_string_equal(text, cases[i][1]);
    }
}

TEST(differences_are_told_apart)
{
    struct config *before =
        parse("[database a]\nurl = mysql://u:1@h/d\n[database b]\nurl = sqlite:b");
    struct config *reordered = parse("[node]\nlog_level = debug\n[database b]\nurl = sqlite:b\n"
                                     "[database a]\nurl = mysql://u:1@h/d");
    struct config *after = parse("[node]\nmemory = 1G\nname = n\ncores = 1\n[database a]\n"
                                 "url = mysql://u:2@h/d\n[database b]\nurl = sqlite:c");

    assert_int_equal(config_check_live(before, reordered, &error), 0);
    assert_false(config_concerns_drain(before, reordered));
    assert_int_not_equal(config_check_live(before, after, &error), 0);
    assert_string_equal(error.text, "changing node.cores, node.memory needs a restart");
    assert_true(config_concerns_drain(before, after));
    assert_true(config_keeps_database(after, &before->databases[0]));
    assert_false(config_keeps_database(after, &before->databases[1]));
    config_free(before);
    config_free(reordered);
    config_free(after);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(utf16_is_read_in_either_order_with_or_without_a_mark),
        cmocka_unit_test(quotes_keep_what_is_in_them),
        cmocka_unit_test(an_indented_file_means_the_same),
        cmocka_unit_test(what_is_ambiguous_is_refused),
        cmocka_unit_test(an_edit_leaves_the_rest_as_it_was),
        cmocka_unit_test(no_form_of_url_shows_its_password),
        cmocka_unit_test(differences_are_told_apart),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
