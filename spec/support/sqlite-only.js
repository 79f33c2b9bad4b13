process.env.ROWKIT_DATABASES = 'sqlite';
