sources += files('http.c', 'http_request.c', 'listen.c', 'pages.c', 'token.c')
