credentials_needs = [base, dependency('openssl', version: '>= 3.0')]
credentials = declare_dependency(
  dependencies: credentials_needs,
  link_with: static_library(
    'credentials',
    files('certificates.c', 'credentials.c', 'secret.c', 'users.c'),
    c_args: strict,
    dependencies: credentials_needs,
  ),
)
