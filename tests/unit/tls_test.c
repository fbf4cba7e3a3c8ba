/* The TLS port over the rig's, against OpenSSL as a client on peer 0. */
#include "tls/port.h"
#include "unit/rig_fixture.h"
#include "unit/scratch_file.h"

#include <openssl/ssl.h>

#define TLS_TEST(name) cmocka_unit_test_teardown(name, stop)
#define LARGE_BYTES 200000

static struct scratch_file identity;
static SSL *client;
static size_t piece_bytes;

static void make_identity(void)
{
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = X509_new();
    BIO *text = BIO_new(BIO_s_mem());
    char *bytes = NULL;

    X509_gmtime_adj(X509_getm_notBefore(certificate), 0);
    X509_gmtime_adj(X509_getm_notAfter(certificate), 86400);
    ASSERT(X509_set_pubkey(certificate, key) && X509_sign(certificate, key, EVP_sha256()));
    ASSERT(PEM_write_bio_X509(text, certificate) &&
           PEM_write_bio_PrivateKey(text, key, NULL, NULL, 0, NULL, NULL));

    size_t length = (size_t)BIO_get_mem_data(text, &bytes);

    scratch_file_write(&identity, (struct span){bytes, length});
    BIO_free(text);
    X509_free(certificate);
    EVP_PKEY_free(key);
}

/* Carries bytes both ways, with no sync of the journal. */
static void carry(void)
{
    struct buffer *received = &rig->peers[0].received;
    static char bytes[64 * KIB];
    int length = 0;

    while ((length = BIO_read(SSL_get_wbio(client), bytes, (int)piece_bytes)) > 0) {
        rig_send(rig, 0, (struct span){bytes, (size_t)length});
        rig_turn(rig, 0);
    }
    run_workers();
    BIO_write(SSL_get_rbio(client), buffer_span(received).bytes, (int)buffer_length(received));
    buffer_clear(received);
}

static void start(int version, size_t piece)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    char settings[1024];

    snprintf(settings, sizeof(settings), "%s[tls]\ncert = %s\n", SMALL_NODE RIG_KEYSPACES,
             identity.path);
    start_rig(settings, false);

    struct worker *worker = rig->workers[0];

    worker->ports[0] = tls_port_open(worker->ports[0], worker, &rig->error);
    piece_bytes = piece;
    client = SSL_new(context);
    SSL_CTX_free(context);
    SSL_set_max_proto_version(client, version);
    SSL_set_bio(client, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
}

static void connect_client(int version, size_t piece)
{
    start(version, piece);
    for (int flight = 0; flight < 3 && SSL_connect(client) != 1; flight++)
        carry();
    require(SSL_is_init_finished(client));
}

static int stop(void **state)
{
    SSL_free(client);
    return destroy_rig(state);
}

static void tell(const char *request)
{
    require(SSL_write(client, request, (int)strlen(request)) > 0);
}

static const char *hear(void)
{
    static char text[4 * LARGE_BYTES];
    size_t used = 0;

    carry();
    for (size_t length = 0; SSL_read_ex(client, text + used, sizeof(text) - 1 - used, &length);)
        used += length;
    text[used] = '\0';
    return text;
}

static bool has_heard_close_notify(void)
{
    return SSL_get_shutdown(client) & SSL_RECEIVED_SHUTDOWN;
}

TEST(a_reply_waits_until_it_is_safe)
{
    connect_client(TLS1_3_VERSION, 64 * KIB);
    tell("set a 0 0 1\r\n1\r\nset pin:a 0 0 1\r\n2\r\nmn\r\n");
    assert_string_equal(hear(), "STORED\r\n");
    assert_string_equal(hear(), "");
    rig_sync(rig, false);
    assert_string_equal(hear(), "STORED\r\nMN\r\n");
}

TEST(records_may_be_cut_at_any_byte)
{
    connect_client(TLS1_2_VERSION, 1);
    tell("set a 0 0 1\r\n1");
    tell("\r\nget a\r\n");
    assert_string_equal(hear(), "STORED\r\nVALUE a 0 1\r\n1\r\nEND\r\n");
}

TEST(a_slow_reader_gets_all_before_the_close)
{
    connect_client(TLS1_3_VERSION, 64 * KIB);
    say_with_value(1, "set large 0 0", LARGE_BYTES);
    assert_reply_to(1, "", "STORED\r\n");

    rig->peers[0].is_deaf = true;
    tell("get large large large\r\nquit\r\n");
    assert_string_equal(hear(), "");
    assert_false(rig->peers[0].was_closed);
    rig->peers[0].is_deaf = false;
    link_writable(&rig->peers[0].link);
    assert_int_equal(strlen(hear()),
                     3 * (strlen("VALUE large 0 200000\r\n\r\n") + LARGE_BYTES) + 5);
    assert_true(has_heard_close_notify() && rig->peers[0].was_closed);
}

TEST(a_last_short_reply_is_not_left_behind)
{
    connect_client(TLS1_3_VERSION, 64 * KIB);
    rig->peers[0].is_deaf = true;
    tell("mn\r\nquit\r\n");
    carry();
    assert_false(rig->peers[0].was_closed);
    rig->peers[0].is_deaf = false;
    link_writable(&rig->peers[0].link);
    assert_string_equal(hear(), "MN\r\n");
    assert_true(has_heard_close_notify());
}

TEST(replies_follow_the_clients_close_notify)
{
    connect_client(TLS1_3_VERSION, 64 * KIB);
    tell("set pin:a 0 0 1\r\n1\r\n");
    SSL_shutdown(client);
    assert_string_equal(hear(), "");
    rig_sync(rig, false);
    assert_string_equal(hear(), "STORED\r\n");
    assert_true(has_heard_close_notify() && !rig->peers[0].was_reset);
}

TEST(an_unknown_outcome_is_a_reset_with_no_close_notify)
{
    connect_client(TLS1_3_VERSION, 64 * KIB);
    tell("set pin:a 0 0 1\r\n1\r\n");
    carry();
    let_pass(11);
    assert_string_equal(hear(), "");
    assert_true(rig->peers[0].was_reset && !has_heard_close_notify());
}

TEST(a_change_of_keys_goes_unnoticed)
{
    connect_client(TLS1_3_VERSION, 64 * KIB);
    for (int i = 0; i < 3; i++) {
        assert_int_equal(SSL_key_update(client, SSL_KEY_UPDATE_REQUESTED), 1);
        tell("mn\r\n");
        assert_string_equal(hear(), "MN\r\n");
    }
}

TEST(bytes_that_are_not_encrypted_end_the_connection_unrun)
{
    connect_client(TLS1_3_VERSION, 64 * KIB);
    carry();
    say(0, "set a 0 0 1\r\n1\r\n");
    assert_string_equal(hear(), "");
    assert_true(rig->peers[0].was_closed);
    assert_int_equal(rig_count(rig, cmd_set), 0);
    assert_int_equal(rig_count(rig, ssl_proto_errors), 1);
}

TEST(a_handshake_has_a_time_limit)
{
    start(TLS1_3_VERSION, 64 * KIB);
    SSL_connect(client);
    carry();
    let_pass(9);
    run_workers();
    assert_false(rig->peers[0].was_closed);
    let_pass(1);
    run_workers();
    assert_true(rig->peers[0].was_reset);
    assert_int_equal(rig_count(rig, ssl_handshake_errors), 1);
    assert_int_equal(rig_count(rig, curr_connections), 0);
}

TEST(the_limit_ends_with_the_handshake)
{
    connect_client(TLS1_3_VERSION, 64 * KIB);
    carry();
    let_pass(3600);
    run_workers();
    tell("mn\r\n");
    assert_string_equal(hear(), "MN\r\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TLS_TEST(a_reply_waits_until_it_is_safe),
        TLS_TEST(records_may_be_cut_at_any_byte),
        TLS_TEST(a_slow_reader_gets_all_before_the_close),
        TLS_TEST(a_last_short_reply_is_not_left_behind),
        TLS_TEST(replies_follow_the_clients_close_notify),
        TLS_TEST(an_unknown_outcome_is_a_reset_with_no_close_notify),
        TLS_TEST(a_change_of_keys_goes_unnoticed),
        TLS_TEST(bytes_that_are_not_encrypted_end_the_connection_unrun),
        TLS_TEST(a_handshake_has_a_time_limit),
        TLS_TEST(the_limit_ends_with_the_handshake),
    };

    make_identity();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
