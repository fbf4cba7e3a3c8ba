# Usage: dalli_secure.rb HOST:PORT USER PASSWORD AUTHORITY
require 'dalli'

server, username, password, authority = ARGV
context = OpenSSL::SSL::SSLContext.new
context.ca_file = authority
context.verify_mode = OpenSSL::SSL::VERIFY_PEER
Dalli.logger.level = Logger::FATAL
cache = Dalli::Client.new(server, username: username, password: password, ssl_context: context,
                                  socket_timeout: 60, compress: false)
large = Random.bytes(1_000_000)

cache.set('large', large)
raise 'the value changed' unless cache.get('large') == large

puts 'done'
