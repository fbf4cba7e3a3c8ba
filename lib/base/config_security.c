/* The rules of [auth] and [tls]. What was asked for is either enforced or refused. */
#include "base/config_private.h"

#include <errno.h>

static int check_udp(const struct config *config, const uint32_t *port, bool uses_tls,
                     struct error *error)
{
    if (*port != 0 && config_has_auth(config))
        return REFUSE(*port, config->auth_file,
                      "UDP would get round authentication; set udp_port = 0, or drop auth.file");
    if (*port != 0 && uses_tls)
        return REFUSE(*port, config->tls_cert,
                      "UDP would get round TLS; set udp_port = 0, or turn TLS off for this port");
    return 0;
}

static int check_tls(const struct config *config, struct error *error)
{
    if (strcmp(config->tls_version_min, "1.2") != 0 && strcmp(config->tls_version_min, "1.3") != 0)
        return REFUSE(config->tls_version_min, config->tls_cert,
                      "version_min: expected 1.2 or 1.3");
    if (!config_has_tls(config) && (config->tls_key[0] != '\0' || config->tls_client_ca[0] != '\0'))
        return REFUSE(config->tls_key, config->tls_client_ca,
                      "[tls] needs a cert, without which TLS would be off");
    if (config_has_tls(config) && !config_socket_has_tls(config) && !config_dpdk_has_tls(config))
        return REFUSE(
            config->tls_cert, config->tls_cert,
            "no open port would use TLS; check tls.socket and tls.dpdk, or drop tls.cert");
    return 0;
}

/* A template whose variable was not set must not open the node to everybody. */
static int check_not_emptied(const struct config *config, struct error *error)
{
    const struct {
        const char *const *field;
        const char *key;
    } guards[] = {{&config->auth_file, "auth.file"},
                  {&config->tls_cert, "tls.cert"},
                  {&config->tls_client_ca, "tls.client_ca"}};

    for (size_t i = 0; i < ARRAY_LENGTH(guards); i++) {
        if (**guards[i].field == '\0' && config_origin(config, guards[i].field) != NULL)
            return REFUSE(*guards[i].field, *guards[i].field,
                          "%s is empty; name a file, or leave the key out to go without",
                          guards[i].key);
    }
    return 0;
}

int config_check_security(const struct config *config, struct error *error)
{
    int status = check_not_emptied(config, error);

    if (status == 0)
        status = check_tls(config, error);
    if (status == 0 && config->socket_enabled)
        status = check_udp(config, &config->socket_udp_port, config_socket_has_tls(config), error);
    if (status == 0 && config->dpdk_enabled)
        status = check_udp(config, &config->dpdk_udp_port, config_dpdk_has_tls(config), error);
    return status;
}
