sources += files('dns.c', 'echo.c')
