<?php
// Usage: php_memcached.php HOST PORT text|binary

function expect($actual, $expected)
{
    if ($actual !== $expected) {
        throw new Exception(var_export($actual, true) . ' is not ' . var_export($expected, true));
    }
}

[, $host, $port, $protocol] = $argv;
$cache = new Memcached();
$cache->setOption(Memcached::OPT_BINARY_PROTOCOL, $protocol === 'binary');
$cache->setOption(Memcached::OPT_COMPRESSION, false);
$cache->setOption(Memcached::OPT_TCP_NODELAY, true);
$cache->setOption(Memcached::OPT_POLL_TIMEOUT, 60000);
$cache->addServer($host, (int) $port);
$large = random_bytes(1000000);

expect($cache->set('array', ['a' => [1, 2]], 100), true);
expect($cache->get('array'), ['a' => [1, 2]]);
expect($cache->setMulti(['a' => '1', 'large' => $large]), true);
expect($cache->getMulti(['a', 'missing', 'large']), ['a' => '1', 'large' => $large]);
expect([$cache->add('a', '2'), $cache->replace('a', '2')], [false, true]);
expect([$cache->append('a', '3'), $cache->prepend('a', '1')], [true, true]);
expect([$cache->increment('a', 7), $cache->decrement('a', 30)], [130, 100]);
if ($protocol === 'binary') {
    expect($cache->increment('new', 1, 5, 100), 5);
}

$cas = $cache->get('a', null, Memcached::GET_EXTENDED)['cas'];
expect([$cache->cas($cas, 'a', 'new'), $cache->cas($cas, 'a', 'stale')], [true, false]);
expect($cache->getResultCode(), Memcached::RES_DATA_EXISTS);
expect([$cache->touch('a', 100), $cache->delete('a'), $cache->delete('a')], [true, true, false]);
expect($cache->getVersion(), ["$host:$port" => '1.6.18']);
expect($cache->getStats()["$host:$port"]['cas_hits'], 1);
if ($protocol === 'text') {
    $keys = $cache->getAllKeys();
    sort($keys);
    expect($keys, ['array', 'large']);
}
expect([$cache->flush(), $cache->get('large')], [true, false]);
echo "done\n";
